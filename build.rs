//! Link options for the short-lived commands, where loading is much of the work. The gateway listens, and keeps its ASLR.

use std::env::var;
use std::process::Command;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let is_native_gnu = var("TARGET").is_ok_and(|target| target.ends_with("linux-gnu")) && var("TARGET") == var("HOST");
    if !is_native_gnu || var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static")) {
        return;
    }
    let unwinder = Command::new("cc").arg("-print-file-name=libgcc_eh.a").output();
    let has_static_unwinder = unwinder.is_ok_and(|found| found.stdout.starts_with(b"/"));
    for binary in
        ["hb-ack", "degraded-flag", "boot-triage", "tripwire-check", "notify-channels", "hb-cron", "watchchain"]
    {
        // At a fixed address there are no relocations to apply.
        println!("cargo:rustc-link-arg-bin={binary}=-no-pie");
        if has_static_unwinder {
            // One shared library fewer to load.
            println!("cargo:rustc-link-arg-bin={binary}=-Wl,--whole-archive,-lgcc_eh,--no-whole-archive");
        }
    }
}
