fn main() -> std::process::ExitCode {
    watchchain::entry::hb_listen()
}
