fn main() -> std::process::ExitCode {
    watchchain::entry::notify_channels()
}
