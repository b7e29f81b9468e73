# Times the design at other clock periods, for `periods.py`. Times are in ps here, as the constraints have been read.
namespace eval repeaterflow {

variable as_constrained {}  ;# by the name of a clock that is not generated: its period and its waveform

proc primary_clocks {} {
  variable as_constrained
  foreach clock [all_clocks] {
    if {[$clock is_generated] || [dict exists $as_constrained [get_name $clock]]} continue
    set waveform [lmap seconds [$clock waveform] { expr {$seconds * 1e12} }]
    dict set as_constrained [get_name $clock] [list [expr {[$clock period] * 1e12}] $waveform]
  }
  return $as_constrained
}

# A clock that is created again under its name keeps its latency, its uncertainty and all that refers to it.
proc scale_clock {name factor} {
  lassign [dict get [primary_clocks] $name] period waveform
  set arguments [list -name $name -period [expr {$period * $factor}]]
  lappend arguments -waveform [lmap edge $waveform { expr {$edge * $factor} }]
  set sources [[sta::find_clock $name] sources]
  if {$sources ne ""} { lappend arguments -add $sources }
  create_clock {*}$arguments
}

# factors.txt has, on lines in turn, a clock and the factor on its period.
proc scale_clocks {} {
  if {![file exists factors.txt]} return
  foreach {name factor} [split [read_file factors.txt] \n] {
    if {[dict exists [primary_clocks] $name]} { scale_clock $name $factor }
  }
}

proc write_pairs {pairs} {
  set out [open pairs.txt w]
  foreach {first second} $pairs { puts $out "$first\t$second" }
  close $out
}

proc write_periods {} { write_pairs [dict map {name facts} [primary_clocks] { lindex $facts 0 }] }

proc capturing_clock {end} {
  set clock [$end target_clk]
  expr {$clock eq "NULL" || [$end is_path_delay] ? "" : [get_name $clock]}
}

# The worst setup slack that each clock captures. No period changes that of set_max_delay, which is left out.
proc write_clock_slacks {} {
  set worst {}
  foreach end [path_ends max] {
    set name [capturing_clock $end]
    set slack [expr {[$end slack] * 1e12}]
    if {$name ne "" && (![dict exists $worst $name] || $slack < [dict get $worst $name])} { dict set worst $name $slack }
  }
  write_pairs $worst
  write_pulse_violations
}

proc periods_now {} {
  find_timing_paths  ;# brings the generated clocks up to date
  lmap clock [all_clocks] { $clock period }
}

# Pairs of clocks whose periods must keep their ratio: a path joins them, or one is generated from the other. No release
# tells a generated clock's master, so each primary clock is slowed in turn, to see which others follow.
proc write_related_clocks {} {
  set pairs {}
  foreach name [dict keys [primary_clocks]] {
    if {[dict size [primary_clocks]] == [llength [all_clocks]]} break
    set before [periods_now]
    scale_clock $name 2
    foreach clock [all_clocks] old $before new [periods_now] {
      if {$new > 1.5 * $old} { lappend pairs $name [get_name $clock] }
    }
    scale_clock $name 1
  }
  foreach clock [all_clocks] {
    if {[llength [all_clocks]] == 1} break
    foreach end [path_ends max -from $clock] {
      if {[capturing_clock $end] ne ""} { dict set joined [list [get_name $clock] [capturing_clock $end]] 1 }
    }
  }
  if {[info exists joined]} { lappend pairs {*}[concat {*}[dict keys $joined]] }
  write_pairs $pairs
}
}
