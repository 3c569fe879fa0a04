fn main() -> std::process::ExitCode {
    watchchain::entry::watchchain()
}
