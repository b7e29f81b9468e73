"""A stand-in for `openroad`, for databases that are only placeholders: tclsh with recording commands."""

import support

SCRIPT = r"""
namespace eval ord {}
namespace eval odb {}
set log {}
proc ord::get_db {} { return database }
proc database {method} { return "result-of-$method" }
foreach name {read_db read_def odb::dbChip_destroy} { interp alias {} $name {} lappend ::log $name }
proc write_db {path} {
    set file [open $path w]
    puts $file [join $::log \n]
    close $file
}
if {[lrange $argv 0 end-1] ne {-no_init -no_splash -exit}} { error "unexpected options: $argv" }
source [lindex $argv end]
"""


def fake_openroad(folder):
    """The program. The database that it writes is the list of the calls that led to it."""
    path = folder / "openroad"
    path.write_text(f"#!{support.tool('tclsh')}\n{SCRIPT}")
    path.chmod(0o755)
    return path


def expected_calls(old_odb, new_def):
    return ["read_db", str(old_odb), "odb::dbChip_destroy", "result-of-getChip", "read_def", str(new_def)]
