# Times one design in OpenSTA (2019 or later) or OpenROAD. It runs in a directory that holds design.v and perhaps
# design.spef, below one that holds the libraries, and writes its answers beside the design. Settings come through the
# environment, so no name or path is ever parsed as Tcl.
source ../queries.tcl
source ../sdc.tcl

namespace eval repeaterflow {

proc load_design {} {
  foreach lef [lsort -dictionary [glob -nocomplain ../*.lef]] { read_lef $lef }
  foreach liberty [lsort -dictionary [glob ../*.lib]] { read_liberty $liberty }
  read_verilog design.v
  link_design $::env(REPEATERFLOW_TOP)
}

proc load_constraints {} {
  prepare_sdc
  read_constraints constraints.sdc $::env(REPEATERFLOW_SDC)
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

proc write_endpoints {out} {
  set counts {-group_path_count 100000000 -endpoint_path_count 1}
  foreach {side label} {max setup min hold} {
    if {[catch {find_timing_paths -path_delay $side {*}$counts} ends]} {
      set counts {-group_count 100000000 -endpoint_count 1}
      set ends [find_timing_paths -path_delay $side {*}$counts]
    }
    foreach end $ends {
      puts $out "$label [get_full_name [[$end vertex] pin]] [expr {[$end slack] * 1e12}]"
    }
  }
}

proc write_slew_violations {} {
  if {[catch {report_check_types -max_slew -violators -digits 3 -no_line_splits > slews.txt}]} {
    report_check_types -max_transition -all_violators -digits 3 -no_line_splits > slews.txt
    return
  }
  sta::set_cmd_unit_scale capacitance 1e-15
  report_check_types -max_capacitance -violators -digits 3 -no_line_splits > loads.txt
  set out [open loads.txt a]
  puts $out counted
  close $out
}

# A line for each pin: its setup slack and its slew, each rising and falling.
proc write_pins {out} {
  set vertices [sta::vertex_iterator]
  set all {}
  while {[$vertices has_next]} { lappend all [$vertices next] }
  $vertices finish
  if {[catch {get_property [[lindex $all 0] pin] slew_max_rise} probe] || $probe eq ""} {
    write_vertices $out $all
    return
  }
  foreach vertex $all {
    set pin [$vertex pin]
    set line "pin [get_full_name $pin]"
    foreach property {slack_max_rise slack_max_fall slew_max_rise slew_max_fall} {
      set value [get_property $pin $property]
      append line " " [expr {$value eq "" ? "inf" : $value}]
    }
    puts $out $line
    set early [lmap edge {rise fall} { get_property $pin slack_min_$edge }]
    if {"" ni $early} { puts $out "early [get_full_name $pin] $early" }
  }
}

# The 2019 release lacks these properties. Its vertices answer in seconds, with the hold slack first.
proc write_vertices {out vertices} {
  foreach vertex $vertices {
    puts $out [format "pin %s %.3f %.3f %.3f %.3f" \
      [sta::pin_property [sta::Vertex_pin $vertex] full_name] \
      [expr {[lindex [sta::Vertex_slacks $vertex rise] end] * 1e12}] \
      [expr {[lindex [sta::Vertex_slacks $vertex fall] end] * 1e12}] \
      [expr {[sta::Vertex_slew $vertex rise max] * 1e12}] \
      [expr {[sta::Vertex_slew $vertex fall max] * 1e12}]]
    puts $out [format "early %s %.3f %.3f" \
      [sta::pin_property [sta::Vertex_pin $vertex] full_name] \
      [expr {[lindex [sta::Vertex_slacks $vertex rise] 0] * 1e12}] \
      [expr {[lindex [sta::Vertex_slacks $vertex fall] 0] * 1e12}]]
  }
}

proc transcribe {} {
  variable transcript [open answers.txt w]
  load_design
  load_constraints
  puts $transcript done
  close $transcript
}

proc time_design {} {
  load_design
  load_constraints
  load_parasitics
  set out [open answers.txt w]
  foreach port [get_ports *] { puts $out "port [get_full_name $port]" }
  write_ideal_clocks $out
  write_endpoints $out
  write_slew_violations
  if {$::env(REPEATERFLOW_PATH)} {
    report_checks -path_delay max -format full -fields {input_pins slew} -digits 3 -no_line_splits > path.txt
  }
  if {$::env(REPEATERFLOW_PINS)} { write_pins $out }
  puts $out done
  close $out
}

if {[catch $::env(REPEATERFLOW_TASK) message]} { puts "Error: $message" }
flush stdout
}
