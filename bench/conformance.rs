//! Judges a constant-rate transport stream as the tests do: `conformance FILE BITS_PER_SECOND`. It prints JSON.

#[path = "../tests/avtd/mux/judge.rs"]
mod judge;

fn main() -> anyhow::Result<()> {
    let [_, path, rate] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: conformance FILE BITS_PER_SECOND");
    };
    println!("{}", serde_json::to_string(&judge::judge(&std::fs::read(path)?, rate.parse()?))?);
    Ok(())
}
