# Writes when each clock's edge arrives at the registers that it triggers, as `latencies.py` reads it.
namespace eval repeaterflow {

# The releases share no command for an arrival by clock, but both name the clock and its edge in a path's tag.
proc arrivals_at {pin clock edge} {
  set wanted " [get_name $clock] [dict get {rise ^ fall v} $edge] (clock prop)"
  set arrivals {}
  foreach vertex [vertices_of $pin] {
    foreach transition {rise fall} {
      set paths [$vertex path_iterator $transition max]
      while {[$paths has_next]} {
        set path [$paths next]
        if {[string first $wanted [$path tag]] >= 0} { lappend arrivals [$path arrival] }
      }
      $paths finish
    }
  }
  return $arrivals
}

# latencies.txt has a line for each clock pin that a propagated clock reaches: the latency in ps, the pin and the clock.
proc write_latencies {} {
  set out [open latencies.txt w]
  foreach clock [all_clocks] {
    foreach edge {rise fall} edge_time [lrange [$clock waveform] 0 1] {
      foreach pin [all_registers -${edge}_clock $clock -clock_pins] {
        set arrivals [arrivals_at $pin $clock $edge]
        if {$arrivals eq ""} continue
        set latency [expr {([tcl::mathfunc::max {*}$arrivals] - $edge_time) * 1e12}]
        puts $out "$latency\t[get_full_name $pin]\t[get_name $clock]"
      }
    }
  }
  close $out
}
}
