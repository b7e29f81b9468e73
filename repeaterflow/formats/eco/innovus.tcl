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

proc rf_row {site x y orientation count step height} {
  set area [list $x $y [expr {$x + $count * $step}] [expr {$y + $height}]]
  createRow -site $site -area $area {*}[expr {$orientation in {MX R180} ? "-flip1st" : ""}]
}

# A via that the design lacks must be defined by hand, from the shapes in its rf_via line.
proc rf_via {name args} {}

proc rf_supply_wire {net layer args} { add_shape -net $net -layer $layer -rect $args -shape STRIPE }

proc rf_supply_via {net name x y} { add_via -net $net -via $name -pt [list $x $y] -shape STRIPE }

proc rf_resize {name master} { ecoChangeCell -inst $::rf_cell($name) -cell $master }

proc rf_remap {name master pin_map} { ecoChangeCell -inst $::rf_cell($name) -cell $master -pinMap $pin_map }

proc rf_move {cell} {
  lassign $cell name master x y orientation
  placeInstance $::rf_cell($name) $x $y $orientation -placed
  rf_connect [lreplace $cell 0 0 $::rf_cell($name)]
}

proc rf_net_at {pin} {
  lassign $pin owner name
  if {$owner eq ""} {
    set term [dbGetFTermByName $::rf_port($name)]
  } else {
    set term [dbGetTermByInstTermName $::rf_cell($owner)/$name]
  }
  dbGet $term.net.name
}

proc rf_reconnect {args} {
  set nets {}
  foreach move $args { lappend nets [rf_net_at [lindex $move 1]] }
  foreach move $args net $nets {
    lassign [lindex $move 0] owner pin
    attachTerm $::rf_cell($owner) $pin $net
  }
}

proc rf_remove_buffer {name input output} { ecoDeleteRepeater -inst $::rf_cell($name) }

proc rf_net {driver name} {}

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
  set ::rf_cell($name) $name
  rf_connect $cell
}

proc rf_inverter {args} { rf_buffer {*}$args }

proc rf_diode {cell pin beside} {
  lassign $cell name master x y orientation
  addInst -cell $master -inst $name -loc [list $x $y] -ori $orientation
  attachTerm $name $pin [rf_net_at $beside]
  rf_connect $cell
}

proc rf_add_filler {cell} {
  lassign $cell name master x y orientation
  addInst -physical -cell $master -inst $name -loc [list $x $y] -ori $orientation
  rf_connect $cell
}

proc rf_fix {cell} {
  lassign $cell name master x y orientation
  placeInstance $name $x $y $orientation -fixed
}

proc rf_end {} { setEcoMode -reset }
