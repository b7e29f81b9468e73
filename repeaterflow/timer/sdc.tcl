# Runs an SDC in the timer, with the commands of other tools that it lacks, and can write down what the SDC did.
#
# The transcript has a line for each statement: file, line, command and arguments, separated by tabs. An argument is
# T and its text, or O and its objects: kind, name and owner, separated by \x1e, with \x1f between objects.
namespace eval repeaterflow {

variable transcript ""
variable place {"" 0}
variable propagated_at {}

proc define {name parameters body} {
  if {[info commands ::$name] ne ""} { rename ::$name "" }
  proc ::repeaterflow::sdc_$name $parameters $body
  interp alias {} ::$name {} ::repeaterflow::sdc_$name
}

proc supply {name parameters body} {
  if {[info commands ::$name] eq ""} { define $name $parameters $body }
}

# In `body`, $own is the timer's own command.
proc wrap {name body} {
  if {[info commands ::$name] eq ""} return
  set own ::repeaterflow::own_${name}_[llength [info commands ::repeaterflow::own_${name}_*]]
  rename ::$name $own
  proc ${own}_wrapped args "set own $own\n$body"
  interp alias {} ::$name {} ${own}_wrapped
}

proc handles {text} { regexp -all -inline {_[0-9a-f]+_p_\w+} $text }

proc drain {iterator} {
  set all {}
  while {[$iterator has_next]} { lappend all [$iterator next] }
  $iterator finish
  return $all
}

proc leaves {instance} {
  if {[$instance is_leaf]} { return [list $instance] }
  concat {*}[lmap child [drain [$instance child_iterator]] { leaves $child }]
}

# A net has a name in each module that it passes, and perhaps another in the DEF, so it goes by one of its pins.
proc net_of {object} {
  foreach pin [drain [$object connected_pin_iterator]] {
    if {[$pin is_top_level_port]} { return [list [list net [get_full_name $pin] ""]] }
    if {[$pin is_leaf]} { return [list [list net [$pin port_name] [get_full_name [$pin instance]]]] }
  }
}

proc described {object} {
  switch -- [sta::object_type $object] {
    Instance { lmap leaf [leaves $object] { list cell [get_full_name $leaf] "" } }
    Net { net_of $object }
    Port { list [list port [get_full_name $object] ""] }
    Clock { list [list clock [get_name $object] ""] }
    LibertyCell { list [list lib_cell [get_name $object] ""] }
    LibertyPort { list [list lib_pin [get_name $object] [get_name [$object cell]]] }
    Cell { list [list design [get_name $object] ""] }
    Pin {
      if {[$object is_top_level_port]} { return [list [list port [get_full_name $object] ""]] }
      if {![$object is_leaf]} { return [net_of $object] }
      list [list pin [$object port_name] [get_full_name [$object instance]]]
    }
    default { error "an object of the type [sta::object_type $object] cannot be constrained" }
  }
}

proc record {name arguments} {
  variable transcript
  variable place
  if {$transcript eq ""} return
  set fields [list {*}$place $name]
  foreach argument $arguments {
    if {[handles $argument] eq ""} {
      lappend fields T[string map {\t " " \n " "} $argument]
      continue
    }
    set items {}
    foreach word [regexp -all -inline {[^\s{}]+} $argument] {
      lappend items {*}[expr {[handles $word] eq $word ? [described $word] : [list [list "" $word ""]]}]
    }
    lappend fields O[join [lmap item $items { join $item \x1e }] \x1f]
  }
  puts $transcript [join $fields \t]
}

# The timers' own readers differ in `info script`, in `return`, and in whether they go on after an error.
proc run_file {path name} {
  variable place
  set stream [open $path]
  if {[file extension $path] eq ".gz"} { zlib push gunzip $stream }
  set lines [split [string trimleft [read $stream] \ufeff] \n]
  close $stream
  lassign [list $place [info script] 0 ""] outer outer_script number command
  info script $name
  foreach line [lappend lines ""] {
    incr number
    if {$command eq ""} { set first $number }
    append command $line \n
    if {[string index $line end] eq "\\" || ![info complete $command]} continue
    set place [list $name $first]
    lassign [list $name $first] ::sta::sdc_file ::sta::sdc_line
    set status [catch {uplevel #0 $command} message options]
    set command ""
    if {$status == 2} break
    if {$status == 1 && [dict get $options -errorcode] eq "PLACED"} { error $message "" PLACED }
    if {$status} { error "SDC\t$name\t$first\t[string map {\n " "} $message]" "" PLACED }
  }
  if {$command ne ""} { error "SDC\t$name\t$first\tincomplete command at the end of the file" "" PLACED }
  info script $outer_script
  set place $outer
  unset -nocomplain ::sta::sdc_file ::sta::sdc_line
}

proc set_unit {quantity unit text} {
  if {![regexp -nocase "^(\[0-9.\]*(?:e\[-+\]?\[0-9\]+)?) *(\[fpnumk\]?)$unit\$" $text -> count prefix]} {
    error "$text is not a unit of $quantity"
  }
  set scales {f 1e-15 p 1e-12 n 1e-9 u 1e-6 m 1e-3 "" 1 k 1e3}
  set scale [expr {$prefix eq "M" && $unit eq "ohm" ? 1e6 : [dict get $scales [string tolower $prefix]]}]
  sta::set_cmd_unit_scale $quantity [expr {$scale * ($count eq "" ? 1 : [scan $count %g])}]
}

proc cadence_unit {quantity small scale arguments} {
  set count [lindex [concat [lsearch -all -inline -not $arguments -*] 1] 0]
  sta::set_cmd_unit_scale $quantity [expr {$count * $scale * ([lsearch $arguments $small] < 0 ? 1000 : 1)}]
}

proc define_units {} {
  # The timer's own set_units only checks that they are the library's.
  foreach name {set_units set_cmd_units} {
    define $name args {
      record set_units $args
      foreach {option text} $args {
        foreach {quantity unit} {time s capacitance f resistance ohm} {
          if {[string first $option -$quantity] == 0} { set_unit $quantity $unit $text }
        }
      }
    }
  }
  define set_time_unit args { record set_time_unit $args; cadence_unit time -p* 1e-12 $args }
  define set_load_unit args { record set_load_unit $args; cadence_unit capacitance -f* 1e-15 $args }
}

proc is_net {target} {
  if {[handles $target] ne ""} { return [string match *_p_*Net $target] }
  expr {$target ne "" && [get_ports -quiet $target] eq "" && [get_nets -quiet $target] ne ""}
}

proc prepare_sdc {} {
  define_units
  define_queries
  foreach name $::repeaterflow::setting(harmless) { supply $name args {} }
  foreach name $::repeaterflow::setting(untimed) { define $name args "record $name \$args" }
  # A load on a net would replace its parasitics.
  wrap set_load {
    set at [lindex [lsearch -all -not -regexp $args {^-[a-z]}] end]
    set targets [regexp -all -inline {[^\s{}]+} [lindex $args $at]]
    set ports [lmap target $targets { if {[is_net $target]} continue else { set target } }]
    if {[llength $ports] < [llength $targets]} { lset args $at [join $ports] }
    $own {*}$args
  }
  # A limit changes no delay, and our own reader keeps it where the timer does not take its kind of object.
  foreach name {set_max_transition set_max_capacitance set_max_fanout} {
    wrap $name {
      if {[catch {$own {*}$args} message]} {
        if {![regexp {unsupported object type (\w+)} $message -> type]} { error $message }
        lassign $::repeaterflow::place file line
        puts "Warning: [file tail $file], $line it does not check a limit on a '$type'"
      }
    }
  }
  foreach name $::repeaterflow::setting(timed) { wrap $name "record $name \$args; \$own {*}\$args" }
  foreach name {source read_sdc include} {
    define $name args { run_file [lindex $args end] [file normalize [lindex $args end]] }
  }
  wrap set_propagated_clock {
    variable propagated_at
    foreach word [regexp -all -inline {[^\s{}]+} [lindex $args end]] {
      if {![string match *_p_*Clock $word]} {
        lappend propagated_at [expr {[handles $word] eq "" ? $word : [get_full_name $word]}]
      }
    }
    $own {*}$args
  }
  if {[info commands ::sta::sdc_file_line] ne ""} { proc ::sta::sdc_file_line {} { lindex $::repeaterflow::place 1 } }
}

# `path` holds the text of the file that the user knows as `name`.
proc read_constraints {path name} {
  set here [pwd]
  set path [file normalize $path]
  catch {cd [file dirname $name]}  ;# a container need not see that folder
  try { run_file $path $name } finally { cd $here }
}
}
