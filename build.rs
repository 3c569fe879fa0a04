//! Link options for Linux with glibc, which make the commands smaller and quicker to load.

use std::env::var;
use std::path::Path;
use std::process::Command;

/// The gateway and `hb-listen` read from the network, and so keep their ASLR.
const SHORT_LIVED: [&str; 7] =
    ["hb-ack", "degraded-flag", "boot-triage", "tripwire-check", "notify-channels", "hb-cron", "watchchain"];
const WITHOUT_UNWIND_TABLES: &str =
    "SECTIONS { /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table*) } } INSERT AFTER .text;";

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let is_native_gnu = var("TARGET").is_ok_and(|target| target.ends_with("linux-gnu")) && var("TARGET") == var("HOST");
    if !is_native_gnu || var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static")) {
        return;
    }
    let has_static_unwinder = ask_cc("-print-file-name=libgcc_eh.a").starts_with('/');
    for binary in SHORT_LIVED {
        // At a fixed address there are no relocations to apply.
        println!("cargo:rustc-link-arg-bin={binary}=-no-pie");
        if has_static_unwinder {
            // One shared library fewer to load.
            println!("cargo:rustc-link-arg-bin={binary}=-Wl,--whole-archive,-lgcc_eh,--no-whole-archive");
        }
    }
    // A release build aborts on a panic and has no symbols, so a tenth of it would never be read.
    // Without those tables the static unwinder aborts when it is asked for a backtrace, so nothing may ask.
    let is_plain_release =
        var("PROFILE").is_ok_and(|profile| profile == "release") && var("DEBUG").is_ok_and(|debug| debug == "false");
    let script = Path::new(&var("OUT_DIR").unwrap_or_default()).join("release.ld");
    if is_plain_release && has_the_usual_linker() && std::fs::write(&script, WITHOUT_UNWIND_TABLES).is_ok() {
        println!("cargo:rustc-link-arg-bins=-T{}", script.display());
    }
}

/// mold and gold do not take that script.
fn has_the_usual_linker() -> bool {
    let is_chosen =
        var("RUSTC_LINKER").is_ok() || var("CARGO_ENCODED_RUSTFLAGS").is_ok_and(|flags| flags.contains("link"));
    !is_chosen && ask_cc("-Wl,--version").starts_with("GNU ld")
}

fn ask_cc(question: &str) -> String {
    Command::new("cc")
        .arg(question)
        .output()
        .map(|said| String::from_utf8_lossy(&said.stdout).into_owned())
        .unwrap_or_default()
}
