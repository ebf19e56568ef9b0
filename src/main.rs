fn main() -> std::process::ExitCode {
    avtd::run()
}
