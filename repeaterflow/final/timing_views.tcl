# Two further tasks for the timer, with the options of LibreLane's STAPostPNR. They write into the timer's own folder.
namespace eval repeaterflow {

proc write_delays {} {
  # The 2019 release has no typical values.
  if {[catch {write_sdf -include_typ -divider . -no_timestamp delays.sdf}]} {
    write_sdf -divider . -no_timestamp delays.sdf
  }
}

proc write_model {} {
  if {[info commands ::write_timing_model] eq ""} return
  # The latency up to the block belongs to the level above, and would make the model true of one place only.
  if {[llength [all_clocks]]} {
    set_clock_latency -source -max 0 [all_clocks]
    set_clock_latency -source -min 0 [all_clocks]
  }
  write_timing_model model.lib
}

}
