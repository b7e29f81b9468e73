# Writes the slacks and slews of all pins, as `pins.py` reads them. Each vertex of the timing graph has a row that it
# keeps through all edits, as the names cost more than the numbers, and are therefore written only once.
namespace eval repeaterflow {

variable vertices {}  ;# by row; empty for one whose instance is gone
variable pins {}  ;# by row
variable row_of_vertex {}
variable unwritten_names {}

proc note_vertex {vertex {name ""}} {
  variable vertices
  variable pins
  variable row_of_vertex
  variable unwritten_names
  set pin [sta::Vertex_pin $vertex]
  dict set row_of_vertex $vertex [llength $vertices]
  lappend vertices $vertex
  lappend pins $pin
  if {$name eq ""} { set name [sta::pin_property $pin full_name] }
  lappend unwritten_names $name
}

proc vertices_of {pin} { lsearch -all -inline -not -exact [$pin vertices] NULL }

proc note_pin {pin} {
  if {![llength $::repeaterflow::vertices]} return
  foreach vertex [vertices_of $pin] { note_vertex $vertex }
}

proc forget_pin {pin} {
  variable vertices
  variable row_of_vertex
  if {![llength $vertices]} return
  foreach vertex [vertices_of $pin] {
    lset vertices [dict get $row_of_vertex $vertex] ""
    dict unset row_of_vertex $vertex
  }
}

proc list_vertices {} {
  set iterator [sta::vertex_iterator]
  while {[sta::VertexIterator_has_next $iterator]} { note_vertex [sta::VertexIterator_next $iterator] }
  sta::VertexIterator_finish $iterator
  foreach module $::repeaterflow::setting(macro_modules) {
    foreach instance [macro_instances $module] { note_macro_pins $instance }
  }
}

# The pin of a macro that is timed by its netlist is no vertex. It gets a row for each pin that it joins inside.
proc note_macro_pins {instance} {
  set inside [get_full_name $instance]/
  foreach pin [drain [$instance pin_iterator]] {
    if {[$pin net] eq "NULL"} continue
    foreach joined [drain [[$pin net] connected_pin_iterator]] {
      if {[$joined is_top_level_port] || ![$joined is_leaf]} continue
      if {[string first $inside [get_full_name $joined]] != 0} continue
      foreach vertex [vertices_of $joined] { note_vertex $vertex [get_full_name $pin] }
    }
  }
}

# The 2019 release has no such properties, and today's no longer has the command.
proc has_slack_properties {} {
  set row [lsearch -not -exact $::repeaterflow::vertices ""]
  expr {![catch {sta::pin_property [lindex $::repeaterflow::pins $row] slack_max_rise}]}
}

proc values_by_property {} {
  set values {}
  foreach vertex $::repeaterflow::vertices pin $::repeaterflow::pins {
    if {$vertex eq ""} {
      lappend values nan nan nan nan nan nan
      continue
    }
    lappend values \
      [sta::pin_property $pin slack_min_rise] [sta::pin_property $pin slack_max_rise] \
      [sta::pin_property $pin slack_min_fall] [sta::pin_property $pin slack_max_fall] \
      [sta::Vertex_slew $vertex rise max] [sta::Vertex_slew $vertex fall max]
  }
  foreach index [lsearch -all -exact $values ""] { lset values $index inf }
  return $values
}

proc values_by_vertex {} {
  set values {}
  foreach vertex $::repeaterflow::vertices {
    if {$vertex eq ""} {
      lappend values nan nan nan nan nan nan
      continue
    }
    lappend values {*}[sta::Vertex_slacks $vertex rise] {*}[sta::Vertex_slacks $vertex fall] \
      [sta::Vertex_slew $vertex rise max] [sta::Vertex_slew $vertex fall max]
  }
  return $values
}

# pins.txt has the slacks' unit in ps, and the names of the new rows. pins.bin has six doubles for each row: the hold and
# the setup slack of a rise, those of a fall, and the slews of a rise and a fall in seconds.
proc write_pins {} {
  variable unwritten_names
  if {![llength $::repeaterflow::vertices]} list_vertices
  if {[has_slack_properties]} {
    set unit_ps 1
    set values [values_by_property]
  } else {
    set unit_ps 1e12
    set values [values_by_vertex]
  }
  set out [open pins.txt w]
  puts $out [join [linsert $unwritten_names 0 $unit_ps] \n]
  close $out
  set unwritten_names {}
  set out [open pins.bin wb]
  puts -nonewline $out [binary format q* $values]
  close $out
}
}
