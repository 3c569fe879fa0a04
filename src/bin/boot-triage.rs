fn main() -> std::process::ExitCode {
    watchchain::entry::boot_triage()
}
