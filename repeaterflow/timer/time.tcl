# Times a design in OpenSTA (2019 or later) or OpenROAD. It runs in a folder that holds design.v, below one that holds the
# libraries, and writes its answers beside the design. Each line of its input names tasks. The script that sources this
# one has filled the array `setting`; all else comes in files, so no name or path is ever parsed as Tcl.
source ../queries.tcl
source ../sdc.tcl
source ../edit.tcl
source ../pins.tcl
source ../blind_spots.tcl
source ../periods.tcl
source ../latencies.tcl

namespace eval repeaterflow {

variable libraries_read {}

proc numbered {pattern} { lsort -dictionary [glob -nocomplain $pattern] }

# Files with further cells appear as the edits come to need them.
proc load_libraries {} {
  variable libraries_read
  foreach liberty [numbered ../*.lib] {
    if {$liberty in $libraries_read} continue
    read_liberty $liberty
    lappend libraries_read $liberty
  }
}

proc load_design {} {
  variable setting
  if {[file exists ../corner.tcl] && $setting(corner) ne ""} { define_corners $setting(corner) }
  foreach lef [numbered ../*.lef] { read_lef $lef }
  load_libraries
  foreach macro_netlist [numbered ../*.v] { read_verilog $macro_netlist }
  read_verilog design.v
  link_design $setting(top)
}

proc load_constraints {} {
  variable setting
  prepare_sdc
  watch_queries
  watch_clocks_and_false_paths
  variable watching 1
  read_constraints constraints.sdc $setting(sdc)
  set watching 0
  if {$setting(propagate)} {
    foreach clock [all_clocks] { if {[$clock sources] ne ""} { set_propagated_clock $clock } }
  }
}

# The corner's script comes after the parasitics and sees these two variables, as in LibreLane's sign-off.
proc finish_constraints {} {
  variable setting
  if {[file exists ../corner.tcl]} {
    set ::corner_name $setting(corner)
    set ::clocks [all_clocks]
    variable watching 1
    read_constraints ../corner.tcl $setting(corner_tcl)
    set watching 0
  }
  sta::set_cmd_unit_scale time 1e-12
}

# The instances at the top that have this name or are of this module, and whose netlists were read.
proc macro_instances {name} {
  lmap instance [drain [[sta::top_instance] child_iterator]] {
    if {[$instance is_leaf]} continue
    if {$name ni [list [plain [get_full_name $instance]] [get_property $instance ref_name]]} continue
    set instance
  }
}

# macro_spefs.txt has, on lines in turn, an instance or a module, and its SPEF.
proc load_macro_parasitics {} {
  if {![file exists macro_spefs.txt]} return
  foreach {name spef} [split [read_file macro_spefs.txt] \n] {
    set paths [lmap instance [macro_instances $name] { get_full_name $instance }]
    if {$paths eq "" && [set inner [sta::find_instance $name]] ne "NULL" && ![$inner is_leaf]} { set paths [list $name] }
    if {$paths eq ""} { error "there is a SPEF for $name, which is no macro with a netlist" }
    if {$spef eq ""} {
      puts "Warning: the SPEF of the macro '$name' has no nets, so its gates are timed without wires"
      continue
    }
    foreach path $paths { read_spef -path $path $spef }
  }
}

proc load_parasitics {} {
  if {[file exists design.spef] && ([catch {read_spef design.spef} message] || $message eq "0")} {
    error "design.spef was not read: $message"
  }
}

proc path_ends {side args} {
  if {[catch {find_timing_paths {*}$args -path_delay $side -group_path_count 100000000 -endpoint_path_count 1} ends]} {
    set ends [find_timing_paths {*}$args -path_delay $side -group_count 100000000 -endpoint_count 1]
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

proc write_pulse_violations {} {
  set checks {-min_pulse_width -min_period -digits 3 -no_line_splits}
  if {[catch {report_check_types {*}$checks -violators > pulses.txt}]} {
    report_check_types {*}$checks -all_violators > pulses.txt
  }
}

proc write_violations {} {
  write_pulse_violations
  if {[catch {report_check_types -max_slew -violators -digits 3 -no_line_splits > slews.txt}]} {
    report_check_types -max_transition -all_violators -digits 3 -no_line_splits > slews.txt
    return
  }
  sta::set_cmd_unit_scale capacitance 1e-15
  report_check_types -max_capacitance -violators -digits 3 -no_line_splits > loads.txt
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

# ends.txt has max or min, and then how many paths are wanted of each path group.
proc write_worst_paths {} {
  lassign [split [read_file ends.txt] \n] side count
  if {[catch {report_path -path_delay $side -group_path_count $count > paths.txt}]} {
    report_path -path_delay $side -group_count $count > paths.txt
  }
}

proc transcribe {} {
  variable transcript [open answers.txt w]
  load_design
  load_constraints
  close $transcript
}

proc write_checks {} {
  set out [open answers.txt w]
  foreach port [get_ports *] { puts $out "port [get_full_name $port]" }
  write_endpoints $out
  close $out
  write_violations
  write_worst_path
}

proc serve {} {
  while {[gets stdin tasks] > 0} {
    if {[catch {foreach task $tasks { $task }} message]} { puts "Error: $message" }
    flush stderr
    puts "repeaterflow: done"
    flush stdout
  }
}

serve
}
