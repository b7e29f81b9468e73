# Edits the flat netlist that the timer holds, as `update.py` asks. Whatever might leave it unlike a netlist that is read
# afresh is an error, after which this process is of no further use.
namespace eval repeaterflow {

variable named {}  ;# the instances and nets that the SDC has looked up, themselves or by a pin
variable searches {}  ;# its searches that other objects could satisfy, each with what it found
variable watching 0
variable instances {}
variable ports {}
variable nets_made 0

proc note_named {objects} {
  variable named
  foreach object [handles $objects] {
    if {[string match *Pin $object] && ![$object is_top_level_port]} { set object [$object instance] }
    dict set named $object 1
  }
}

proc watched {own is_search args} {
  set found [uplevel 1 [list $own {*}$args]]
  if {!$::repeaterflow::watching} { return $found }
  note_named $found
  if {$is_search && ([regexp {[*?]} $args] || [lindex $args 1] eq "1" || ![string match *matching $own])} {
    dict set ::repeaterflow::searches [list $own {*}$args] [lsort $found]
  }
  return $found
}

proc watch_queries {} {
  set searches {^find_(?:(?:pins|nets|instances)(?:_hier)?_matching|fan(?:in|out)_\w+|register_\w+)$}
  foreach command [info commands ::sta::find_*] {
    set name [namespace tail $command]
    set is_search [regexp $searches $name]
    if {!$is_search && $name ni {find_pin find_net find_instance}} continue
    rename $command ::repeaterflow::own_$name
    interp alias {} $command {} ::repeaterflow::watched ::repeaterflow::own_$name $is_search
  }
  foreach name {get_cells get_pins get_nets get_cell get_pin get_net} {
    wrap $name { watched $own 0 {*}$args }
  }
}

proc touch {object} {
  if {[dict exists $::repeaterflow::named $object]} { error "the SDC names [get_full_name $object]" }
}

proc plain {name} { string map {\\ ""} $name }

proc index_design {} {
  variable instances
  variable ports
  foreach instance [drain [[sta::top_instance] child_iterator]] {
    if {![$instance is_leaf]} { error "the netlist has modules" }
    set name [plain [get_full_name $instance]]
    if {[dict exists $instances $name]} { error "two instances are called $name" }
    dict set instances $name $instance
  }
  foreach pin [drain [[sta::top_instance] pin_iterator]] { dict set ports [plain [get_full_name $pin]] $pin }
}

proc net_at {pin} {
  if {![$pin is_top_level_port]} { return [$pin net] }
  [$pin term] net
}

# Returns the pins that were on a net, by name.
proc remove_instance {name} {
  variable instances
  set instance [dict get $instances $name]
  set connected {}
  foreach pin [drain [$instance pin_iterator]] {
    forget_pin $pin
    if {[$pin net] eq "NULL"} continue
    touch [$pin net]
    lappend connected [$pin port_name]
    sta::disconnect_pin_cmd $pin
  }
  sta::delete_instance_cmd $instance
  dict unset instances $name
  return $connected
}

# An instance is made anew, as the 2019 release does not always bring its graph up to date with another cell.
proc set_master {name master} {
  variable instances
  set connected {}
  if {[dict exists $instances $name]} {
    touch [dict get $instances $name]
    set connected [remove_instance $name]
  }
  if {$master eq ""} return
  set cell [sta::find_liberty_cell $master]
  if {$cell eq "NULL"} { error "there is no cell $master" }
  set instance [sta::make_instance_cmd [string map {/ \\/ [ \\[ ] \\]} $name] $cell [sta::top_instance]]
  dict set instances $name $instance
  lsearch -all -inline -not [lmap pin $connected { $instance find_pin $pin }] NULL
}

# A net keeps its name by its port, or else by its driver. The timer's names for the others appear nowhere.
proc net_for {pins taken} {
  set at_ports [lsort -unique [lmap pin $pins { if {[$pin is_top_level_port]} { net_at $pin } else continue }]]
  set net [lindex [concat $at_ports [net_at [lindex $pins 0]]] 0]
  if {[llength $at_ports] > 1 || ($at_ports ne "" && [dict exists $taken $net])} { error "a port changes its net" }
  if {$at_ports ne ""} { return $net }
  if {$net ne "NULL" && ![dict exists $taken $net]} {
    if {1 ni [lmap pin [drain [$net connected_pin_iterator]] { $pin is_top_level_port }]} { return $net }
  }
  set name repeaterflow_live_[incr ::repeaterflow::nets_made]_  ;# OpenROAD appends a number of its own
  if {[sta::find_net $name] ne "NULL"} { error "the name $name is taken" }
  sta::make_net_cmd $name [sta::top_instance]
}

proc connect {pin net} {
  set old [net_at $pin]
  if {$old eq $net} return
  set instance [$pin instance]
  foreach object [list $instance $old $net] { touch $object }
  if {$old ne "NULL"} { sta::disconnect_pin_cmd $pin }
  sta::connect_pin_cmd $instance [$pin port] $net
}

proc spef_name {object} {
  regsub -all {[^\w\\\[\]/]} [get_full_name $object] {\\&}
}

proc read_file {name} {
  set stream [open $name]
  try { read $stream } finally { close $stream }
}

proc read_new_parasitics {objects} {
  file delete design.spef  ;# it is a link to a file that other processes read
  set out [open design.spef w]
  puts $out "[read_file header.spef]*NAME_MAP"
  sta::set_cmd_namespace sta
  dict for {number object} $objects { puts $out "*$number [spef_name $object]" }
  sta::set_cmd_namespace sdc
  puts $out "\n[read_file nets.spef]"
  close $out
  load_parasitics
}

proc apply_edits {} {
  variable instances
  variable ports
  if {![dict size $instances]} index_design
  lassign {} numbered pins_of must_connect made
  foreach line [split [read_file edits.txt] \n] {
    set fields [lassign [split $line \t] kind subject]
    if {$kind eq "cell"} {
      lappend must_connect {*}[set_master $subject [lindex $fields 0]]
      if {[lindex $fields 0] ne ""} { lappend made [dict get $instances $subject] }
    } elseif {$kind eq "net"} {
      set pins [lmap {number owner name} $fields {
        dict set numbered $number [set object [expr {$owner eq "" ? [dict get $ports $name] : [dict get $instances $owner]}]]
        expr {$owner eq "" ? $object : [$object find_pin $name]}
      }]
      set net [net_for $pins $pins_of]
      foreach pin $pins { connect $pin $net }
      dict set pins_of $net $pins
      dict set numbered $subject $net
    }
  }
  foreach pin $must_connect { if {[$pin net] eq "NULL"} { error "[get_full_name $pin] has lost its net" } }
  dict for {net pins} $pins_of {
    if {[lsort $pins] ne [lsort [drain [$net connected_pin_iterator]]]} { error "[get_full_name $net] has other pins" }
  }
  dict for {search found} $::repeaterflow::searches {
    if {[lsort [{*}$search]] ne $found} { error "a search of the SDC finds other objects" }
  }
  foreach instance $made { foreach pin [drain [$instance pin_iterator]] { note_pin $pin } }
  if {[dict size $pins_of]} { read_new_parasitics $numbered }
  # The 2019 release would keep some old required times.
  sta::arrivals_invalid
}
}
