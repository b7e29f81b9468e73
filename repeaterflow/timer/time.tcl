# Times a design in OpenSTA (2019 or later) or OpenROAD. It runs in a directory that holds design.v and perhaps
# design.spef, below one that holds the libraries, and writes its answers beside the design. Each line of its input names
# tasks. Settings come through the environment and files, so no name or path is ever parsed as Tcl.
source ../queries.tcl
source ../sdc.tcl
source ../edit.tcl

namespace eval repeaterflow {

proc load_design {} {
  foreach lef [lsort -dictionary [glob -nocomplain ../*.lef]] { read_lef $lef }
  foreach liberty [lsort -dictionary [glob ../*.lib]] { read_liberty $liberty }
  read_verilog design.v
  link_design $::env(REPEATERFLOW_TOP)
}

proc load_constraints {} {
  prepare_sdc
  watch_queries
  variable watching 1
  read_constraints constraints.sdc $::env(REPEATERFLOW_SDC)
  set watching 0
  if {$::env(REPEATERFLOW_PROPAGATE)} {
    foreach clock [all_clocks] { if {[$clock sources] ne ""} { set_propagated_clock $clock } }
  }
  sta::set_cmd_unit_scale time 1e-12
}

proc load_parasitics {} {
  if {[file exists design.spef] && ([catch {read_spef design.spef} message] || $message eq "0")} {
    error "design.spef was not read: $message"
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

proc path_ends {side} {
  if {[catch {find_timing_paths -path_delay $side -group_path_count 100000000 -endpoint_path_count 1} ends]} {
    set ends [find_timing_paths -path_delay $side -group_count 100000000 -endpoint_count 1]
  }
  return $ends
}

proc write_endpoints {out} {
  foreach {side label} {max setup min hold} {
    foreach end [path_ends $side] {
      puts $out "$label [sta::pin_property [sta::Vertex_pin [sta::PathEnd_vertex $end]] full_name] [expr {[sta::PathEnd_slack $end] * 1e12}]"
    }
  }
}

proc write_violations {} {
  if {[catch {report_check_types -max_slew -violators -digits 3 -no_line_splits > slews.txt}]} {
    report_check_types -max_transition -all_violators -digits 3 -no_line_splits > slews.txt
    return
  }
  sta::set_cmd_unit_scale capacitance 1e-15
  report_check_types -max_capacitance -violators -digits 3 -no_line_splits > loads.txt
}

variable pin_names {}  ;# by pin or, in the 2019 release, by vertex; kept, as the names cost more than the numbers
variable pin_properties {}

proc keys_of {pin} { expr {$::repeaterflow::pin_properties eq "" ? [$pin vertices] : $pin} }

proc note_pin {pin} {
  if {[lsearch -not [$pin vertices] NULL] < 0} return
  foreach key [keys_of $pin] { if {$key ne "NULL"} { dict set ::repeaterflow::pin_names $key [get_full_name $pin] } }
}

proc forget_pin {pin} {
  foreach key [keys_of $pin] { dict unset ::repeaterflow::pin_names $key }
}

proc list_pins {} {
  variable pin_names
  variable pin_properties
  set iterator [sta::vertex_iterator]
  while {[sta::VertexIterator_has_next $iterator]} { lappend vertices [sta::VertexIterator_next $iterator] }
  sta::VertexIterator_finish $iterator
  foreach slews {{slew_max_rise slew_max_fall} slew_max} {
    if {![catch {sta::pin_property [sta::Vertex_pin [lindex $vertices 0]] [lindex $slews 0]} probe] && $probe ne ""} {
      set pin_properties [list slack_max slack_min {*}$slews]
    }
  }
  foreach vertex $vertices {
    set pin [sta::Vertex_pin $vertex]
    dict set pin_names [expr {$pin_properties eq "" ? $vertex : $pin}] [sta::pin_property $pin full_name]
  }
}

# pins.txt names the columns, their unit in ps, and the pins. pins.bin has a row of doubles for each pin.
proc write_pins {} {
  variable pin_names
  variable pin_properties
  if {![dict size $pin_names]} list_pins
  set values {}
  if {$pin_properties eq ""} {
    set columns {slack_min slack_max slack_min slack_max slew_max slew_max 1e12}
    foreach vertex [dict keys $pin_names] {
      lappend values {*}[sta::Vertex_slacks $vertex rise] {*}[sta::Vertex_slacks $vertex fall] \
        [sta::Vertex_slew $vertex rise max] [sta::Vertex_slew $vertex fall max]
    }
  } else {
    set columns [list {*}$pin_properties 1]
    foreach pin [dict keys $pin_names] {
      foreach property $pin_properties {
        set value [sta::pin_property $pin $property]
        lappend values [expr {$value eq "" ? "inf" : $value}]
      }
    }
  }
  set out [open pins.txt w]
  puts $out $columns\n[join [dict values $pin_names] \n]
  close $out
  set out [open pins.bin wb]
  puts -nonewline $out [binary format q* $values]
  close $out
}

proc report_path {args} { report_checks -format full -fields {input_pins slew} -digits 3 -no_line_splits {*}$args }

proc write_worst_path {} { report_path -path_delay max > path.txt }

# ends.txt has max or min, and then an endpoint on each line.
proc write_paths {} {
  foreach name [lassign [split [read_file ends.txt] \n] side] { set wanted($name) 1 }
  close [open paths.txt w]
  # A further search frees the ends of this one.
  foreach pin [lsort -unique [lmap end [path_ends $side] { [$end vertex] pin }]] {
    if {[info exists wanted([plain [get_full_name $pin]])]} { report_path -path_delay $side -to $pin >> paths.txt }
  }
}

proc transcribe {} {
  variable transcript [open answers.txt w]
  load_design
  load_constraints
  close $transcript
}

proc load_all {} {
  load_design
  load_constraints
  load_parasitics
}

proc write_checks {} {
  set out [open answers.txt w]
  foreach port [get_ports *] { puts $out "port [get_full_name $port]" }
  write_ideal_clocks $out
  write_endpoints $out
  close $out
  write_violations
}

proc serve {} {
  while {[gets stdin tasks] > 0} {
    if {[catch {foreach task $tasks { $task }} message]} { puts "Error: $message" }
    flush stdout
    flush stderr
    close [open done w]
  }
}

serve
}
