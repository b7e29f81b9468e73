# The queries and collection commands that SDC files of other tools use, where the timer lacks them.
namespace eval repeaterflow {

proc property {object name} {
  if {$name eq "is_hierarchical"} { return [expr {![$object is_leaf]}] }
  if {$name eq "pin_direction" || $name eq "port_direction"} { set name direction }
  if {$name eq "name" && [string match *Net $object]} { return [get_name $object] }
  set value [get_property $object $name]
  if {$value eq ""} { error "this timer has no property $name to filter by" }
  expr {[handles $value] eq $value ? [get_name $value] : $value}
}

proc holds {object name operator wanted} {
  set value [property $object $name]
  if {[string match *direction $name] && $wanted in {in out}} { append wanted put }
  if {$wanted in {true false} && [string is boolean -strict $value]} { set value [expr {$value ? "true" : "false"}] }
  switch -- $operator {
    "" { string is true $value }
    =~ - !~ {
      set pattern [string map {\\ "" [ \\[ ] \\]} $wanted]
      expr {[string match $pattern [string map {\\ ""} $value]] == ($operator eq "=~")}
    }
    default { ::tcl::mathop::$operator $value $wanted }
  }
}

# The 2019 release reads two terms of a filter at most, passes over the rest, and cannot filter nets or library cells.
proc filtered {objects filter} {
  set term {^\s*(?:(&&|\|\||[()!])|@?(\w+)(?:\s*(==|!=|=~|!~|<=|>=|<|>)\s*(?:"([^"]*)"|([^\s()&|"]+)))?)\s*}
  set test ""
  while {$filter ne ""} {
    if {![regexp $term $filter whole mark name operator quoted bare]} { error "the filter is not understood at $filter" }
    set filter [string range $filter [string length $whole] end]
    if {[string tolower $name] in {and or}} { set mark [dict get {and && or ||} [string tolower $name]] }
    if {$mark eq ""} { set mark "\[holds \$object [list $name $operator $quoted$bare]\]" }
    append test $mark
  }
  lmap object $objects { if $test { set object } else continue }
}

proc name_of {object} { expr {[handles $object] eq $object ? [get_full_name $object] : $object} }

proc define_queries {} {
  # Other tools take a library cell's name without its library's.
  wrap get_lib_cells {
    if {[handles [lindex $args end]] eq "" && [lindex $args end-1] ne "-filter" && "-regexp" ni $args} {
      lset args end [lmap name [lindex $args end] { expr {[string first / $name] < 0 ? "*/$name" : $name} }]
    }
    $own {*}$args
  }
  if {[info commands ::sta::filter_insts1] ne ""} {
    foreach name {get_cells get_pins get_ports get_nets get_lib_cells get_lib_pins get_clocks} {
      wrap $name {
        set at [lsearch -regexp $args {^-filt?e?r?$}]
        if {$at < 0} { return [$own {*}$args] }
        set rest [lreplace $args $at $at+1]
        if {[lsearch -not $rest -*] < 0} { lappend rest * }
        filtered [$own {*}$rest] [lindex $args $at+1]
      }
      define [string range $name 0 end-1] args "$name {*}\$args"
    }
    wrap all_inputs {
      if {$args eq ""} { return [$own] }
      if {[string first $args -no_clocks] != 0} { error "all_inputs $args is not known to this timer" }
      set sources [concat {*}[lmap clock [all_clocks] { $clock sources }]]
      remove_from_collection [$own] [lmap pin $sources { get_full_name $pin }]
    }
  }
  supply filter_collection {objects filter} { filtered $objects $filter }
  supply foreach_in_collection {name objects body} { uplevel 1 [list foreach $name $objects $body] }
  supply sizeof_collection {objects} { llength $objects }
  supply index_collection {objects index} { lindex $objects $index }
  supply get_object_name {objects} { join [lmap object $objects { name_of $object }] }
  supply add_to_collection args { concat {*}[lsearch -all -inline -not -exact $args -unique] }
  supply append_to_collection {name args} { uplevel 1 [list lappend $name {*}[add_to_collection {*}$args]] }
  supply remove_from_collection {objects removed} {
    set gone {}
    foreach object $removed { dict set gone [name_of $object] 1 }
    set patterns [lmap name [lsearch -all -inline -regexp [dict keys $gone] {[*?]}] { string map {[ \\[ ] \\]} $name }]
    lmap object $objects {
      set name [name_of $object]
      if {[dict exists $gone $name] || 1 in [lmap pattern $patterns { string match $pattern $name }]} continue
      set object
    }
  }
  supply get_designs {{pattern *} args} {
    if {[string match $pattern $::repeaterflow::setting(top)]} { return $::repeaterflow::setting(top) }
    set found [filtered [get_cells -hierarchical *] "is_hierarchical && ref_name =~ \"$pattern\""]
    if {$found eq ""} { error "the netlist has no module $pattern" }
    return $found
  }
  supply get_db {kind {patterns *}} {
    set queries {
      nets get_nets hnets get_nets insts get_cells hinsts get_cells pins get_pins ports get_ports clocks get_clocks
      lib_cells get_lib_cells base_cells get_lib_cells designs get_designs
    }
    if {![dict exists $queries $kind] || [string match {[-.]*} $patterns]} {
      error "get_db is read only with a kind of object and patterns"
    }
    [dict get $queries $kind] $patterns
  }
}
}
