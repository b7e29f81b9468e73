# RepeaterFlow's change, for PrimeTime. Source it at the top level of the design as it was.
# It changes the netlist only: places, fillers and islands are listed, and passed over. Read the new SPEF afterwards.

proc rf_plain {name} { string map {\\ {}} $name }

# Objects are looked up by exact name, because brackets and stars in a name would be read as a pattern.
proc rf_begin {} {
  foreach table {::rf_cell ::rf_port} { array unset $table }
  foreach_in_collection cell [get_cells -hierarchical *] {
    set ::rf_cell([rf_plain [get_object_name $cell]]) [add_to_collection "" $cell]
  }
  foreach_in_collection port [get_ports *] {
    set ::rf_port([rf_plain [get_object_name $port]]) [add_to_collection "" $port]
  }
}

proc rf_pin {pin} {
  lassign $pin cell name
  if {$cell eq ""} { return $::rf_port($name) }
  if {![info exists ::rf_cell($cell)]} { return [get_pins $cell/$name] }
  foreach_in_collection each [get_pins -of_objects $::rf_cell($cell)] {
    if {[rf_plain [get_object_name $each]] eq "$cell/$name"} { return [add_to_collection "" $each] }
  }
  error "the design has no pin $cell/$name"
}

# A list of collections, since one collection would not take both pins and ports.
proc rf_pins {pins} {
  set found {}
  foreach pin $pins { lappend found [rf_pin $pin] }
  return $found
}

# A command that fails only prints a message and returns 0 or nothing. Going on would leave a signal inverted.
proc rf_must {args} {
  if {[uplevel 1 $args] in {0 ""}} { error "[lindex $args 0] failed: read the design again" }
}

proc rf_new_net {cell output} {
  if {[lindex $output 1] eq ""} { return [lindex $cell 0]_net }
  lindex $output 1
}

proc rf_remove_filler {name} {}

foreach physical {rf_row rf_via rf_supply_wire rf_supply_via rf_move} { proc $physical {args} {} }

proc rf_resize {name master} { rf_must size_cell $::rf_cell($name) $master }

# size_cell refuses a cell with another function.
proc rf_remap {name master pin_map} {
  set spelt [get_object_name $::rf_cell($name)]
  foreach {old new} $pin_map { set net_at($new) [get_nets -of_objects [rf_pin [list $name $old]]] }
  rf_must remove_cell $::rf_cell($name)
  rf_must create_cell $spelt [index_collection [get_lib_cells */$master] 0]
  rf_begin
  foreach {new net} [array get net_at] { rf_must connect_net $net [rf_pin [list $name $new]] }
}

proc rf_reconnect {args} {
  set nets {}
  foreach move $args { lappend nets [get_nets -of_objects [rf_pin [lindex $move 1]]] }
  foreach move $args net $nets {
    set pin [rf_pin [lindex $move 0]]
    rf_must disconnect_net [get_nets -of_objects $pin] $pin
    rf_must connect_net $net $pin
  }
}

proc rf_remove_buffer {name input output} { rf_must remove_buffer $::rf_cell($name) }

proc rf_net {driver name} {}

proc rf_buffer {cell input output args} {
  lassign $cell name master
  rf_must insert_buffer [rf_pins $args] $master -new_cell_names $name -new_net_names [rf_new_net $cell $output]
}

# insert_buffer -inverter_pair makes two equal inverters back to back; these may differ, and have sinks between them.
proc rf_inverter {cell input output args} {
  lassign $cell name master
  set old [get_nets -of_objects [rf_pin [lindex $args 0]]]
  set new [rf_new_net $cell $output]
  rf_must create_cell $name [index_collection [get_lib_cells */$master] 0]
  rf_must create_net $new
  rf_must connect_net $old [get_pins $name/[lindex $input 0]]
  rf_must connect_net [get_nets $new] [get_pins $name/[lindex $output 0]]
  foreach sink $args {
    rf_must disconnect_net $old [rf_pin $sink]
    rf_must connect_net [get_nets $new] [rf_pin $sink]
  }
}

proc rf_diode {cell pin beside} {
  lassign $cell name master
  rf_must create_cell $name [index_collection [get_lib_cells */$master] 0]
  rf_must connect_net [get_nets -of_objects [rf_pin $beside]] [get_pins $name/$pin]
}

proc rf_add_filler {cell} {}

proc rf_fix {cell} {}

proc rf_end {} {}
