# Stands in for today's OpenSTA under tclsh, and for OpenROAD if the program is named so. It knows only today's options,
# and gives fixed answers in today's layouts. Arguments: the program's name, then those of the real one.
namespace eval sta {}
namespace eval ord {}
set unit ns
set loaded {}

proc sta::version {} { return 3.0.0 }
if {[file tail [lindex $argv 0]] eq "openroad"} {
  proc ord::openroad_version {} { return 26Q3 }
  proc read_lef {path} { set file [open $path]; lappend ::loaded [string trim [read $file]]; close $file }
  proc read_verilog {path} {
    if {$::loaded ne {{TYPE ROUTING} MACRO}} { puts {[ERROR ORD-2010] no technology has been read.} }
  }
} else {
  proc read_verilog {path} {}
}
foreach name {read_liberty link_design read_spef create_clock} { proc $name args { return 1 } }
proc all_clocks {} {}
proc sta::set_cmd_unit_scale {quantity scale} { if {$quantity eq "time" && $scale == 1e-12} { set ::unit ps } }
proc only {given known} {
  foreach word $given {
    if {[string match -* $word] && $word ni $known} { error "$word is not a known keyword or flag." }
  }
}
proc redirect {given text} { set file [open [lindex $given end] w]; puts $file $text; close $file }

proc sta::PathEnd_vertex {end} { return vertex_d }
proc sta::PathEnd_slack {end} { dict get {end_max -2.5e-11 end_min 4e-12} $end }
proc sta::Vertex_pin {vertex} { dict get {vertex_d {r\[0\]/D} vertex_port {d[1]}} $vertex }
proc sta::Vertex_slew {vertex edge side} { return 1.2e-10 }
set waiting {vertex_d vertex_port}
proc sta::vertex_iterator {} {}
proc sta::VertexIterator_has_next {iterator} { llength $::waiting }
proc sta::VertexIterator_next {iterator} { set ::waiting [lassign $::waiting first]; return $first }
proc sta::VertexIterator_finish {iterator} {}

proc get_ports {args} { list {d[1]} }
proc get_full_name {object} { return $object }
proc find_timing_paths {args} {
  only $args {-path_delay -group_path_count -endpoint_path_count}
  return end_[dict get $args -path_delay]
}
proc sta::pin_property {pin name} {
  if {$name eq "full_name"} { return $pin }
  if {$pin eq {d[1]} && [string match slack* $name]} { return INF }
  set ps [dict get {slack_max_rise -25 slack_max_fall -20 slack_min_rise 4 slack_min_fall 6} $name]
  expr {$::unit eq "ps" ? $ps : $ps / 1000.0}
}
proc report_check_types {args} {
  if {"-max_capacitance" in $args || "-min_pulse_width" in $args} { return [redirect $args ""] }
  only $args {-max_slew -violators -digits -no_line_splits}
  redirect $args {max slew

Pin                                      Limit     Slew    Slack
----------------------------------------------------------------
r\[0\]/D                               100.000  120.000  -20.000 (VIOLATED)}
}
proc report_checks {args} {
  only $args {-path_delay -format -fields -digits -no_line_splits}
  redirect $args {Startpoint: other
   1.000    1.000    1.000 ^ other/D (DFF)
                    90.000   slack (MET)
Startpoint: d[1] (input port clocked by clk)
    Slew    Delay     Time   Description
           10.000   10.000 ^ input external delay
 110.000    5.000   15.000 ^ d[1] (in)
 120.000   60.000   75.000 ^ r\[0\]/D (DFF)
                    75.000   data arrival time
   0.000    0.000  100.000 ^ r\[0\]/CK (DFF)
                   -25.000   slack (VIOLATED)}
}

source [lindex $argv end]
