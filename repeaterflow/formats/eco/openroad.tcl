# RepeaterFlow's change, for OpenROAD. Source it with the design as it was, linked flat, and its Liberty files loaded.
# The changed nets lose their wiring: route them afterwards.

proc rf_plain {name} { string map {\\ {}} $name }

# Objects are looked up by exact name, because brackets and stars in a name would be read as a pattern.
proc rf_begin {} {
  set ::rf_block [ord::get_db_block]
  foreach table {::rf_db_cell ::rf_db_port ::rf_db_supply ::rf_swire ::rf_spelt ::rf_cell ::rf_port} { array unset $table }
  foreach cell [$::rf_block getInsts] { set ::rf_db_cell([rf_plain [$cell getName]]) $cell }
  foreach port [$::rf_block getBTerms] { set ::rf_db_port([rf_plain [$port getName]]) $port }
  set ::rf_has_resizer [llength [info commands ::insert_buffer]]
  if {!$::rf_has_resizer} return
  foreach cell [get_cells *] { set ::rf_cell([rf_plain [get_full_name $cell]]) $cell }
  foreach port [get_ports *] { set ::rf_port([rf_plain [get_full_name $port]]) $port }
}

proc rf_db_pin {pin} {
  lassign $pin cell name
  if {$cell eq ""} { return $::rf_db_port($name) }
  foreach term [$::rf_db_cell($cell) getITerms] {
    if {[rf_plain [[$term getMTerm] getName]] eq $name} { return $term }
  }
  error "the design has no pin $cell/$name"
}

proc rf_pin {pin} {
  lassign $pin cell name
  if {$cell eq ""} { return $::rf_port($name) }
  foreach each [get_pins -of_objects $::rf_cell($cell)] {
    if {[rf_plain [get_full_name $each]] eq "$cell/$name"} { return $each }
  }
  error "the design has no pin $cell/$name"
}

proc rf_rename {object name} {
  if {[$object getName] ne $name && ![$object rename $name]} { error "the name $name is taken" }
}

proc rf_dbu {args} {
  set scale [$::rf_block getDbUnitsPerMicron]
  lmap length $args { expr {round($length * $scale)} }
}

proc rf_found {object what} {
  if {$object eq "NULL"} { error "the design has no $what" }
  return $object
}

proc rf_master {name} { rf_found [[ord::get_db] findMaster $name] "cell $name" }

proc rf_layer {name} { rf_found [[ord::get_db_tech] findLayer $name] "layer $name" }

proc rf_create {cell} {
  lassign $cell name master
  set made [odb::dbInst_create $::rf_block [rf_master $master] $name]
  if {$made eq "NULL"} { error "cannot make $name, a $master" }
  return $made
}

proc rf_supply {name} {
  if {![info exists ::rf_db_supply($name)]} {
    foreach net [$::rf_block getNets] {
      if {[rf_plain [$net getName]] eq $name} { set ::rf_db_supply($name) $net }
    }
  }
  return $::rf_db_supply($name)
}

proc rf_join_region {made name} {
  foreach region [$::rf_block getRegions] {
    if {[rf_plain [$region getName]] ne $name} continue
    set owner [lindex [concat [$region getGroups] $region] 0]
    $owner addInst $made
  }
}

# Puts the cell in its place and region, and on its supplies. Pins not listed follow the neighbour's, by name or kind.
proc rf_seat {made cell} {
  lassign $cell name master x y orientation neighbour supplies region
  set ::rf_db_cell($name) $made
  $made setOrient $orientation
  $made setLocation {*}[rf_dbu $x $y]
  $made setPlacementStatus PLACED
  if {$region ne ""} { rf_join_region $made $region }
  set terms {}
  if {[info exists ::rf_db_cell($neighbour)]} { set terms [$::rf_db_cell($neighbour) getITerms] }
  foreach term $terms {
    set pin [$term getMTerm]
    if {[$pin getSigType] in {POWER GROUND} && [$term getNet] ne "NULL"} {
      set supply([$pin getSigType]) [set supply([$pin getName]) [$term getNet]]
    }
  }
  foreach {pin net} $supplies { set supply($pin) [rf_supply $net] }
  foreach term [$made getITerms] {
    foreach key [list [[$term getMTerm] getName] [[$term getMTerm] getSigType]] {
      if {[info exists supply($key)]} {
        $term connect $supply($key)
        if {[$supply($key) isSpecial]} { $term setSpecial }
        break
      }
    }
  }
}

# An old net's name is given back with the escapes that it had.
proc rf_net_name {name {old {}}} {
  if {$name ne ""} { return $name }
  return $::rf_spelt($old)
}

proc rf_rip_up {net} {
  set ::rf_spelt([rf_plain [$net getName]]) [$net getName]
  if {[$net getWire] ne "NULL"} { odb::dbWire_destroy [$net getWire] }
  return $net
}

# insert_buffer adds a counter to the names that it is given, and may move a port's name from net to net.
proc rf_name_nets {made input output} {
  foreach end [list $input $output] {
    set net [[$made findITerm [lindex $end 0]] getNet]
    rf_rename $net "[$made getName]_renaming_[lindex $end 0]"
    lappend renames $net [rf_net_name {*}[lrange $end 1 end]]
  }
  foreach {net name} $renames { rf_rename $net $name }
}

proc rf_remove_filler {name} {
  odb::dbInst_destroy $::rf_db_cell($name)
  unset ::rf_db_cell($name)
}

proc rf_row {site x y orientation count step height} {
  set found NULL
  foreach library [[ord::get_db] getLibs] {
    if {$found eq "NULL"} { set found [$library findSite $site] }
  }
  odb::dbRow_create $::rf_block rf_row_[join [rf_dbu $x $y] _] [rf_found $found "site $site"] {*}[rf_dbu $x $y] \
    $orientation HORIZONTAL $count [rf_dbu $step]
}

proc rf_via {name args} {
  if {[$::rf_block findVia $name] ne "NULL"} return
  set via [odb::dbVia_create $::rf_block $name]
  foreach shape $args { odb::dbBox_create $via [rf_layer [lindex $shape 0]] {*}[rf_dbu {*}[lrange $shape 1 end]] }
}

proc rf_swire {net} {
  if {![info exists ::rf_swire($net)]} { set ::rf_swire($net) [odb::dbSWire_create [rf_supply $net] ROUTED] }
  return $::rf_swire($net)
}

proc rf_supply_wire {net layer args} {
  odb::dbSBox_create [rf_swire $net] [rf_layer $layer] {*}[rf_dbu {*}$args] STRIPE
}

proc rf_supply_via {net name x y} {
  set via [$::rf_block findVia $name]
  if {$via eq "NULL"} { set via [rf_found [[ord::get_db_tech] findVia $name] "via $name"] }
  odb::dbSBox_create [rf_swire $net] $via {*}[rf_dbu $x $y] STRIPE
}

proc rf_resize {name master} {
  if {![$::rf_db_cell($name) swapMaster [rf_master $master]]} { error "cannot make $name a $master" }
}

# swapMaster refuses a cell with other pins.
proc rf_remap {name master pin_map} {
  set old $::rf_db_cell($name)
  set spelt [$old getName]
  foreach term [$old getITerms] {
    set pin [[$term getMTerm] getName]
    if {[dict exists $pin_map [rf_plain $pin]]} { set pin [dict get $pin_map [rf_plain $pin]] }
    if {[$term getNet] ne "NULL"} { set net_at($pin) [$term getNet] }
  }
  set owners [lsearch -all -inline -not [list [$old getGroup] [$old getRegion]] NULL]
  odb::dbInst_destroy $old
  set made [rf_create [list $spelt $master]]
  foreach owner [lrange $owners 0 0] { $owner addInst $made }
  foreach {pin net} [array get net_at] {
    [$made findITerm $pin] connect $net
    if {[$net isSpecial]} { [$made findITerm $pin] setSpecial }
  }
}

proc rf_move {cell} { rf_seat $::rf_db_cell([lindex $cell 0]) $cell }

proc rf_reconnect {args} {
  set nets [lmap move $args { [rf_db_pin [lindex $move 1]] getNet }]
  foreach move $args net $nets {
    set term [rf_db_pin [lindex $move 0]]
    $term disconnect
    $term connect $net
  }
}

proc rf_remove_buffer {name input output} {
  set before [rf_rip_up [[rf_db_pin [list $name $input]] getNet]]
  set behind [rf_rip_up [[rf_db_pin [list $name $output]] getNet]]
  rf_remove_filler $name
  foreach term [concat [$behind getITerms] [$behind getBTerms]] {
    $term disconnect
    $term connect $before
  }
  odb::dbNet_destroy $behind
}

proc rf_net {driver name} {
  set net [rf_rip_up [[rf_db_pin $driver] getNet]]
  rf_rename $net [rf_net_name {*}$name]
}

proc rf_buffer {cell input output args} {
  if {!$::rf_has_resizer} { return [rf_inverter $cell $input $output {*}$args] }
  lassign $cell name master x y
  set loads {}
  foreach sink $args { lappend loads [rf_pin $sink] }
  set buffer [insert_buffer -buffer_cell $master -load_pins $loads -location [list $x $y] \
    -buffer_name $name -net_name ${name}_net]
  set made [$::rf_block findInst [get_full_name $buffer]]
  rf_rename $made $name
  rf_seat $made $cell
  rf_name_nets $made $input $output
}

# insert_buffer refuses inverters.
proc rf_inverter {cell input output args} {
  set made [rf_create $cell]
  set net [odb::dbNet_create $::rf_block "[lindex $cell 0]_unnamed"]
  [$made findITerm [lindex $input 0]] connect [[rf_db_pin [lindex $args 0]] getNet]
  [$made findITerm [lindex $output 0]] connect $net
  foreach sink $args {
    [rf_db_pin $sink] disconnect
    [rf_db_pin $sink] connect $net
  }
  rf_seat $made $cell
  rf_name_nets $made $input $output
}

proc rf_diode {cell pin beside} {
  set made [rf_create $cell]
  [$made findITerm $pin] connect [[rf_db_pin $beside] getNet]
  rf_seat $made $cell
}

proc rf_add_filler {cell} { rf_seat [rf_create $cell] $cell }

# The database's FIRM is the DEF's FIXED.
proc rf_fix {cell} { $::rf_db_cell([lindex $cell 0]) setPlacementStatus FIRM }

proc rf_end {} {}
