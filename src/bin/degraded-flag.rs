fn main() -> std::process::ExitCode {
    watchchain::entry::degraded_flag()
}
