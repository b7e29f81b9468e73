# Writes down what the timer cannot see under the SDC that it holds, as `blind_spots.py` reads it.
namespace eval repeaterflow {

variable last_miss ""  ;# the pattern of the last query that found no port or pin
variable missing_clock_ports {}
variable false_path_points {}  ;# -from, -through or -to, then the objects, and so on

proc note_miss {found arguments} {
  if {$found eq "" && "-quiet" ni $arguments} { set ::repeaterflow::last_miss [lindex $arguments end] }
  return $found
}

# Both releases make a virtual clock of one whose query finds nothing. A bare name that they do not find is an error.
proc note_clock_sources {arguments} {
  variable last_miss
  if {$last_miss eq ""} return
  set has_empty_source [expr {[lsearch -regexp $arguments {^[{} ]*$}] >= 0}]
  set is_named_for_it [expr {$last_miss in $arguments && ![string match -nocase *virtual* $last_miss]}]
  if {$has_empty_source || $is_named_for_it} { lappend ::repeaterflow::missing_clock_ports $last_miss }
  set last_miss ""
}

proc words {text} { regexp -all -inline {[^\s{}]+} $text }

proc note_false_path {arguments} {
  foreach index [lsearch -all -regexp $arguments {^-(?:rise_|fall_)?(?:from|thr\w*|to)$}] {
    set side [expr {[string match *to [lindex $arguments $index]] ? "to" : "from"}]
    lappend ::repeaterflow::false_path_points $side [lindex $arguments $index+1]
  }
}

proc watch_clocks_and_false_paths {} {
  foreach name {get_ports get_pins} { wrap $name { note_miss [$own {*}$args] $args } }
  foreach name {create_clock create_generated_clock} { wrap $name { note_clock_sources $args; $own {*}$args } }
  wrap set_false_path { note_false_path $args; $own {*}$args }
}

proc pin_named {name} {
  set pin [[sta::top_instance] find_pin $name]
  expr {$pin ne "NULL" ? $pin : [sta::find_pin $name]}
}

proc pins_of {word} {
  if {[handles $word] eq ""} {
    set objects [concat [get_ports -quiet $word] [get_pins -quiet $word] [get_cells -quiet $word]]
    return [concat {*}[lmap object $objects { pins_of $object }]]
  }
  switch -- [sta::object_type $word] {
    Pin { list $word }
    Port { lsearch -all -inline -not [list [pin_named [get_full_name $word]]] NULL }
    Instance { drain [$word pin_iterator] }
    Net { drain [$word connected_pin_iterator] }
    Clock { all_registers -clock $word -clock_pins }
  }
}

# The endpoints that the SDC's false paths name or lead to.
proc false_path_ends {} {
  set pins {from {} to {}}
  foreach {side objects} $::repeaterflow::false_path_points {
    foreach word [words $objects] { dict lappend pins $side {*}[pins_of $word] }
  }
  set ends [dict get $pins to]
  if {[dict get $pins from] ne ""} {
    lappend ends {*}[get_fanout -from [lsort -unique [dict get $pins from]] -flat -endpoints_only]
  }
  return $ends
}

proc is_constant {pin} { expr {[sta::pin_sim_logic_value $pin] in {0 1}} }

proc write_registers {out} {
  set clocked {}
  if {[all_clocks] ne ""} {
    foreach pin [all_registers -clock [all_clocks] -clock_pins] { dict set clocked $pin 1 }
  }
  foreach clock [all_clocks] { foreach pin [$clock sources] { dict set clocked $pin 1 } }
  foreach pin [all_registers -clock_pins] {
    if {[dict exists $clocked $pin]} {
      puts $out "clocked [get_full_name $pin]"
    } elseif {![is_constant $pin]} {
      puts $out "unclocked [get_full_name $pin]"
    }
  }
}

# The names in one of the timer's checks of the constraints, after its message. Loops have separators among them.
proc names_in {complaints} { lsearch -all -inline -not -regexp [lrange [lindex $complaints 0] 1 end] {^(?:\| |--)} }

proc write_unconstrained {out} {
  set names [names_in [sta::check_timing_cmd 0 0 0 0 1 0 0]]
  if {$names eq ""} return
  set on_purpose {}
  foreach pin [false_path_ends] { dict set on_purpose $pin 1 }
  foreach name $names {
    set pin [pin_named $name]
    if {$pin ne "NULL" && ([is_constant $pin] || [dict exists $on_purpose $pin])} continue
    puts $out "unconstrained $name"
  }
}

proc write_ideal_clocks {out} {
  variable propagated_at
  foreach clock [all_clocks] {
    if {[$clock is_propagated] || [get_name $clock] in $propagated_at} continue
    foreach pin [$clock sources] {
      if {[get_full_name $pin] ni $propagated_at} { puts $out "ideal [get_full_name $pin] [get_name $clock]" }
    }
  }
}

proc write_blind_spots {} {
  set out [open blind_spots.txt w]
  write_registers $out
  write_unconstrained $out
  write_ideal_clocks $out
  foreach name [names_in [sta::check_timing_cmd 0 0 0 0 0 1 0]] { puts $out "loop $name" }
  foreach name $::repeaterflow::missing_clock_ports { puts $out "missing [join [words $name]]" }
  close $out
}
}
