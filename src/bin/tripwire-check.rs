fn main() -> std::process::ExitCode {
    watchchain::entry::tripwire_check()
}
