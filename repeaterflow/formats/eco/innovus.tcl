# RepeaterFlow's change, for Innovus (legacy commands). Source it with the design as it was.
# Afterwards run ecoRoute. New cells are connected to their supplies one by one, and join no region or group.

proc rf_plain {name} { string map {\\ {}} $name }

proc rf_begin {} {
  foreach table {::rf_cell ::rf_port} { array unset $table }
  foreach name [dbGet top.insts.name] { set ::rf_cell([rf_plain $name]) $name }
  foreach name [dbGet top.terms.name] { set ::rf_port([rf_plain $name]) $name }
  # With LEQCheck on, each inverter would be made into a pair of its own.
  setEcoMode -LEQCheck false -refinePlace false -updateTiming false
}

proc rf_remove_filler {name} { deleteInst $::rf_cell($name) }

proc rf_net {driver} {}

proc rf_connect {cell} {
  foreach {pin net} [lindex $cell 6] {
    globalNetConnect $net -type pgpin -pin $pin -singleInstance [lindex $cell 0] -override
  }
}

proc rf_buffer {cell input output args} {
  lassign $cell name master x y orientation
  set terms {}
  foreach sink $args {
    lassign $sink owner pin
    if {$owner eq ""} { lappend terms $::rf_port($pin) } else { lappend terms $::rf_cell($owner)/$pin }
  }
  set net [lindex $output 1]
  if {$net eq ""} { set net ${name}_net }
  ecoAddRepeater -term $terms -cell $master -name $name -newNetName $net -loc [list $x $y] -bufOrient $orientation
  rf_connect $cell
}

proc rf_inverter {args} { rf_buffer {*}$args }

proc rf_add_filler {cell} {
  lassign $cell name master x y orientation
  addInst -physical -cell $master -inst $name -loc [list $x $y] -ori $orientation
  rf_connect $cell
}

proc rf_end {} { setEcoMode -reset }
