//! Link options for the two commands that sit in other programs' hot paths, where loading is most of the work.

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
    for binary in ["hb-ack", "degraded-flag"] {
        // At a fixed address there are no relocations to apply.
        println!("cargo:rustc-link-arg-bin={binary}=-no-pie");
        if has_static_unwinder {
            // One shared library fewer to load.
            println!("cargo:rustc-link-arg-bin={binary}=-Wl,--whole-archive,-lgcc_eh,--no-whole-archive");
        }
    }
}
