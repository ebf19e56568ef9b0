//! `reverse CLIP FACTOR` prints the bytes and dB of the reverse stream, the dB of the pictures that it holds, and the bytes
//! and dB of a plain reverse encode whose step is FACTOR times as coarse. `bench/timeshift.py` runs it.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, clip, factor] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give a clip and a factor".into());
    };
    let compared =
        avtd::exercise::reverse::compare(&std::fs::read(clip)?, factor.parse()?).ok_or("it cannot be decoded")?;
    let (ours, plain) = (compared.ours, compared.plain);
    println!(
        "{} {} {} {} {}",
        ours.bytes,
        ours.decibels(),
        compared.ours_stored.decibels(),
        plain.bytes,
        plain.decibels()
    );
    Ok(())
}
