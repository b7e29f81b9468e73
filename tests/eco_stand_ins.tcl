# Stand-ins for the commands of OpenROAD, Innovus and PrimeTime that the ECO scripts use. They keep one flat netlist,
# refuse what the tools are documented to refuse, and print the result. Names and values come and go in hexadecimal.

proc object {kind args} {
  set id _object[incr ::count]
  set ::db($id) [dict create kind $kind net NULL wire NULL place {} {*}$args]
  interp alias {} $id {} method $id
  return $id
}
proc field {id key} { dict get $::db($id) $key }
proc put {id key value} { dict set ::db($id) $key $value; return 1 }
proc all {kind} { lmap id [lsort -dictionary [array names ::db]] { if {[field $id kind] ne $kind} continue; set id } }
proc find {kind name} {
  foreach id [all $kind] { if {[field $id name] eq $name} { return $id } }
  return NULL
}
proc fresh {kind name} {
  if {[find $kind $name] ne "NULL"} { error "$kind $name exists" }
  object $kind name $name
}
proc make_cell {name master} {
  set cell [fresh cell $name]
  put $cell master $master
  put $cell pins [lmap {pin use} $::pins_of($master) { object pin name $name/$pin pin $pin cell $cell use $use }]
  return $cell
}
proc pin_of {cell name} {
  foreach pin [field $cell pins] { if {[field $pin pin] eq $name} { return $pin } }
  error "no pin $name"
}
proc destroy {cell} { foreach id [list {*}[field $cell pins] $cell] { unset ::db($id) } }
proc change_master {cell master} {
  set pins [lmap pin [field $cell pins] { field $pin pin }]
  if {$pins ne [dict keys $::pins_of($master)]} { error "$master has other pins" }
  put $cell master $master
}
proc repeat {loads master name net_name} {
  set old [lsort -unique [lmap load $loads { field $load net }]]
  if {[llength $old] != 1} { error "the loads are not on one net" }
  set cell [make_cell $name $master]
  set new [fresh net $net_name]
  put [pin_of $cell A] net $old
  foreach pin [list [pin_of $cell Y] {*}$loads] { put $pin net $new }
  return $cell
}
proc on_net {kind net} { lmap id [all $kind] { if {[field $id net] ne $net} continue; set id } }
proc unrepeat {cell} {
  set behind [field [pin_of $cell Y] net]
  foreach id [concat [on_net pin $behind] [on_net port $behind]] { put $id net [field [pin_of $cell A] net] }
  unset ::db($behind)
  destroy $cell
  return 1
}
proc options {given args} {
  if {[lsort [dict keys $given]] ne [lsort $args]} { error "wrong options: $given" }
  return $given
}

proc method {id name args} {
  lassign $args first second
  switch $name {
    getInsts { all cell }
    getBTerms { if {[field $id kind] eq "net"} { on_net port $id } else { all port } }
    swapMaster { change_master $id $first }
    getDbUnitsPerMicron { return 1000 }
    findInst { find cell $first }
    findMaster { return $first }
    getName { field $id name }
    getITerms { if {[field $id kind] eq "net"} { on_net pin $id } else { field $id pins } }
    findITerm { pin_of $id $first }
    getMTerm { object master_pin name [field $id pin] use [field $id use] }
    getSigType { field $id use }
    getNet { field $id net }
    getWire { field $id wire }
    connect { put $id net $first }
    disconnect { put $id net NULL }
    rename { expr {[find [field $id kind] $first] eq "NULL" && [put $id name $first]} }
    setOrient { put $id orient $first }
    setLocation { put $id place [list [expr {$first / 1000.0}] [expr {$second / 1000.0}] [field $id orient]] }
    getGroup - getRegion { return NULL }
    isSpecial { return 1 }
    setPlacementStatus { if {$first in {FIRM LOCKED}} { show fixed [field $id name] } }
    setSpecial {}
    default { error "no method $name" }
  }
}

proc get_cells {args} { all cell }
proc get_ports {pattern} { all port }
proc get_pins {first args} { if {$first eq "-of_objects"} { field $args pins } else { find pin $first } }

proc as_openroad {} {
  namespace eval ord { proc get_db {} { object db }; proc get_db_block {} { object block } }
  namespace eval odb {
    proc dbInst_create {block master name} { make_cell $name $master }
    proc dbInst_destroy {cell} { destroy $cell }
    proc dbNet_create {block name} { fresh net $name }
    proc dbNet_destroy {net} { unset ::db($net) }
    proc dbWire_destroy {net} { put $net wire NULL }
  }
  proc get_full_name {id} { field $id name }
  proc insert_buffer {args} {
    dict with args {}
    options $args -buffer_cell -load_pins -location -buffer_name -net_name
    if {${-buffer_cell} ne "BUF"} { error "${-buffer_cell} is not a buffer" }
    repeat ${-load_pins} ${-buffer_cell} ${-buffer_name}[incr ::count] ${-net_name}[incr ::count]
  }
}

proc as_innovus {} {
  set ::mode {-LEQCheck true}
  proc setEcoMode {args} { set ::mode $args }
  proc dbGet {path} {
    if {[regexp {^(.*)\.net\.name$} $path _ term]} { return [field [field $term net] name] }
    lmap id [all [dict get {top.insts.name cell top.terms.name port} $path]] { field $id name }
  }
  proc dbGetFTermByName {name} { find port $name }
  proc dbGetTermByInstTermName {name} { find pin $name }
  proc attachTerm {cell pin net} { put [pin_of [find cell $cell] $pin] net [find net $net] }
  proc ecoChangeCell {_inst name _cell master {_pinMap -pinMap} {pin_map {}}} {
    set cell [find cell $name]
    foreach {old new} $pin_map {
      put [set pin [pin_of $cell $old]] pin $new
      put $pin name $name/$new
    }
    change_master $cell $master
  }
  proc ecoDeleteRepeater {_inst name} { unrepeat [find cell $name] }
  proc placeInstance {name x y orientation status} {
    put [find cell $name] place [list $x $y $orientation]
    if {$status eq "-fixed"} { show fixed $name }
  }
  proc deleteInst {name} { destroy [find cell $name] }
  proc addInst {args} {
    set args [lsearch -all -inline -not -exact $args -physical]
    dict with args {}
    options $args -cell -inst -loc -ori
    put [make_cell ${-inst} ${-cell}] place [list {*}${-loc} ${-ori}]
  }
  proc ecoAddRepeater {args} {
    dict with args {}
    options $args -term -cell -name -newNetName -loc -bufOrient
    if {${-cell} eq "INV" && [dict get $::mode -LEQCheck]} { error "this would add two inverters" }
    set loads [lmap name ${-term} { if {[find port $name] ne "NULL"} { find port $name } else { find pin $name } }]
    put [repeat $loads ${-cell} ${-name} ${-newNetName}] place [list {*}${-loc} ${-bufOrient}]
  }
}

proc as_primetime {} {
  interp alias {} foreach_in_collection {} foreach
  interp alias {} add_to_collection {} concat
  interp alias {} index_collection {} lindex
  proc get_object_name {id} { field $id name }
  proc get_lib_cells {pattern} { file tail $pattern }
  proc get_nets {first args} { if {$first eq "-of_objects"} { field $args net } else { find net $first } }
  proc create_cell {name master} { make_cell $name $master }
  proc size_cell {cell master} { change_master $cell $master }
  proc remove_cell {cell} { destroy $cell; return 1 }
  proc remove_buffer {cell} { unrepeat $cell }
  proc create_net {name} { fresh net $name }
  proc connect_net {net pin} { expr {[field $pin net] eq "NULL" && [put $pin net $net]} }
  proc disconnect_net {net pin} { expr {[field $pin net] eq $net && [put $pin net NULL]} }
  proc insert_buffer {loads master args} {
    dict with args {}
    options $args -new_cell_names -new_net_names
    if {$master ne "BUF"} { return "" }
    repeat $loads $master ${-new_cell_names} ${-new_net_names}
  }
}

proc load_design {path} {
  set file [open $path]
  foreach line [split [string trim [read $file]] \n] {
    set words [lassign $line kind]
    set rest [lassign [lmap word $words { binary decode hex $word }] name]
    switch $kind {
      master { set ::pins_of($name) $rest }
      cell { make_cell $name [lindex $rest 0] }
      port { fresh port $name }
      net {
        set net [fresh net $name]
        put $net wire $net
        foreach {kind pin} $rest { put [find $kind $pin] net $net }
      }
    }
  }
}

proc show {args} { puts [join [lmap word $args { binary encode hex $word }] " "] }

lassign $argv tool design script
load_design $design
as_$tool
source -encoding iso8859-1 $script
foreach cell [all cell] { show cell [field $cell name] [field $cell master] {*}[field $cell place] }
foreach port [all port] { show pin [field [field $port net] name] "" [field $port name] }
foreach pin [all pin] {
  if {[field $pin net] eq "NULL"} continue
  show pin [field [field $pin net] name] [field [field $pin cell] name] [field $pin pin]
}
foreach net [all net] { if {[field $net wire] ne "NULL"} { show wired [field $net name] } }
