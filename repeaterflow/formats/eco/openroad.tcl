# RepeaterFlow's change, for OpenROAD. Source it with the design as it was, linked flat, and its Liberty files loaded.
# The changed nets lose their wiring: route them afterwards.

proc rf_plain {name} { string map {\\ {}} $name }

# Objects are looked up by exact name, because brackets and stars in a name would be read as a pattern.
proc rf_begin {} {
  set ::rf_block [ord::get_db_block]
  foreach table {::rf_db_cell ::rf_db_port ::rf_db_supply ::rf_cell ::rf_port} { array unset $table }
  foreach cell [$::rf_block getInsts] { set ::rf_db_cell([rf_plain [$cell getName]]) $cell }
  foreach port [$::rf_block getBTerms] { set ::rf_db_port([rf_plain [$port getName]]) $port }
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

proc rf_create {cell} {
  lassign $cell name master
  set made [odb::dbInst_create $::rf_block [[ord::get_db] findMaster $master] $name]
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
  set scale [$::rf_block getDbUnitsPerMicron]
  $made setOrient $orientation
  $made setLocation [expr {round($x * $scale)}] [expr {round($y * $scale)}]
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
        break
      }
    }
  }
}

# insert_buffer adds a counter to the names that it is given, and may move a port's name from net to net.
proc rf_name_nets {made input output} {
  foreach end [list $input $output] {
    set net [[$made findITerm [lindex $end 0]] getNet]
    rf_rename $net "[$made getName]_renaming_[lindex $end 0]"
    lappend renames $net [lindex $end 1]
  }
  foreach {net name} $renames {
    if {$name eq ""} { set name $::rf_old_name }
    rf_rename $net $name
  }
}

proc rf_remove_filler {name} {
  odb::dbInst_destroy $::rf_db_cell($name)
  unset ::rf_db_cell($name)
}

proc rf_net {driver} {
  set net [[rf_db_pin $driver] getNet]
  set ::rf_old_name [$net getName]
  if {[$net getWire] ne "NULL"} { odb::dbWire_destroy [$net getWire] }
}

proc rf_buffer {cell input output args} {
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

proc rf_add_filler {cell} { rf_seat [rf_create $cell] $cell }

proc rf_end {} {}
