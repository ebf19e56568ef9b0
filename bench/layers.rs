//! `layers CLIP PART [PAIR]` prints, as JSON, what a part of the layered link makes of a clip on virtual time. For a
//! switch, it writes the two gears' pictures before it to PAIR. `bench/lossy.py --parts` runs it.

use codecs::{Effort, Frame};
use serde_json::{Value, json};
use transport::layered::simulation::{Link, Weather};
use transport::layered::{Demand, Gear, Options};
use transrate::convert::DecodedPicture;
use transrate::layered::planes::Scheme;
use transrate::layered::trial::{SimulatedBroadcast, decibels, errors_on_screen, pictures_of, rebuilt, transmit};
use transrate::layered::{Restorer, Work};

/// Of the stream's rate.
const SHARES: [f64; 9] = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0];

/// The variance of the macroblocks' mean squared errors of luma.
fn variation(own: &Frame, source: &Frame) -> f64 {
    let geometry = own.geometry();
    let error = |address: usize| {
        let origin = 16 * (address / geometry.columns * own.stride() + address % geometry.columns);
        let rows = (0..16).map(|y| origin + y * own.stride());
        let pairs = rows.flat_map(|row| own.samples()[row..row + 16].iter().zip(&source.samples()[row..]));
        f64::from(pairs.map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum::<u32>()) / 256.0
    };
    let errors: Vec<_> = (0..geometry.macroblocks()).map(error).collect();
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    errors.iter().map(|error| (error - mean).powi(2)).sum::<f64>() / errors.len() as f64
}

/// One encode for links at all the shares. With `one_base`, none may have a faster base than the slowest.
fn spread(source: &[DecodedPicture], rate: f64, scheme: Scheme, one_base: bool) -> Option<Value> {
    let ceiling = one_base.then(|| Demand::plain(SHARES[0] * rate).base_rate());
    let mut broadcast =
        SimulatedBroadcast::new(SHARES.map(|share| Demand { ceiling, ..Demand::plain(share * rate) }), scheme);
    let mut errors = SHARES.map(|_| Vec::new());
    let mut variations = SHARES.map(|_| 0.0);
    for shown in source {
        for (at, reception) in broadcast.push(shown)?.1.iter().enumerate() {
            errors[at].push(reception.shown.luma_error(&shown.pixels, 1));
            variations[at] += variation(&reception.shown, &shown.pixels) / source.len() as f64;
        }
    }
    let seconds: f64 = source.iter().map(|shown| shown.seconds).sum();
    let shares: Vec<_> = broadcast.receivers.iter().map(|receiver| receiver.bits / seconds / rate).collect();
    Some(json!({"shares": shares, "decibels": errors.map(|own| decibels(&own)), "variations": variations}))
}

/// The dB of a link at the highest share, with a base for it alone.
fn alone(source: &[DecodedPicture], rate: f64) -> Option<Value> {
    let mut broadcast = SimulatedBroadcast::new([Demand::plain(rate)], Scheme::default());
    let error = |shown: &DecodedPicture| Some(broadcast.push(shown)?.1.first()?.shown.luma_error(&shown.pixels, 1));
    Some(decibels(&source.iter().map(error).collect::<Option<Vec<_>>>()?).into())
}

/// A link rises from the lower gear into the upper. Gives the switching frame's bytes, and the two gears' pictures before it.
fn switch(source: &[DecodedPicture], rate: f64, pair: &mut Vec<u8>) -> Option<Value> {
    let mut broadcast =
        SimulatedBroadcast::new([0.1, 0.1, 0.5].map(|share| Demand::plain(share * rate)), Scheme::default());
    let (before, after) = source.split_at_checked(source.len() / 2)?;
    let mut last = Vec::new();
    for shown in before {
        last = broadcast.push(shown)?.1;
    }
    broadcast.receivers[1].demand = Demand::plain(0.5 * rate);
    let (shift, received) = broadcast.push(after.first()?)?;
    for frame in [&last[1].base, &last[2].base] {
        let width = 16 * frame.geometry().columns;
        frame.samples().chunks(frame.stride()).for_each(|row| pair.extend(&row[..width]));
    }
    let geometry = received[1].base.geometry();
    let has_switched = !shift.is_key && received[1].gear == Gear::Upper && received[1].is_exact;
    has_switched
        .then(|| json!({"bytes": received[1].base_bytes, "width": 16 * geometry.columns, "height": 16 * geometry.rows}))
}

/// The dB over two lossy paths, with so many bits a second on each. The bits that went on both come with it.
fn two_paths(
    stream: &[u8],
    source: &[DecodedPicture],
    cap: f64,
    ceiling: Option<f64>,
    has_descriptions: bool,
) -> Value {
    // The second of Zhou's models, which is bad two thirds of the time.
    let weather = Weather { good_loss: 0.01, bad_loss: 0.4, turning: 0.4, staying: 0.8 };
    let mut link = Link::new(Options { paths: 2, has_descriptions, ..Options::capped(cap) }, weather, 1);
    link.receiver.ceiling = ceiling;
    let pictures = transmit(stream, &mut link, &[], |_| {});
    let bytes: usize = link.airs.iter().map(|air| air.bytes_offered).sum();
    json!({"decibels": decibels(&errors_on_screen(source, rebuilt(&pictures))), "bytes": bytes})
}

/// Beside planes on one path: with the same rate on each path, and with about the same bytes in all.
fn descriptions(stream: &[u8], source: &[DecodedPicture], cap: f64, ceiling: Option<f64>) -> Option<Value> {
    let two = two_paths(stream, source, cap, ceiling, true);
    let one = two_paths(stream, source, cap, ceiling, false);
    let lacking = two["bytes"].as_f64()? - one["bytes"].as_f64()?;
    // A base under a ceiling does not grow, so one path must take all of that.
    let growing = if ceiling.is_some() { two["bytes"].as_f64()? / 2.0 } else { one["bytes"].as_f64()? };
    let matched = two_paths(stream, source, cap * (1.0 + lacking / growing), ceiling, false);
    Some(json!({"two": two, "one": one, "matched": matched}))
}

/// The dB before and after the far node codes its pictures, and the bytes that it makes.
fn far_end(stream: &[u8], source: &[DecodedPicture], cap: f64, weather: Weather) -> Value {
    let pictures = transmit(stream, &mut Link::new(Options::capped(cap), weather, 1), &[], |_| {});
    let mut restorer = Restorer::default();
    let mut restored = Vec::new();
    for picture in &pictures {
        restorer.push(picture, Work::Code(Effort::default()), &mut restored);
    }
    let coded = pictures_of(&restored).into_iter().map(|shown| (shown.pts, shown.pixels));
    json!({
        "rebuilt": decibels(&errors_on_screen(source, rebuilt(&pictures))),
        "coded": decibels(&errors_on_screen(source, coded)),
        "bytes": restored.len(),
    })
}

/// The two gears' pictures before a switch are appended to `pair`, as NV12.
fn compare(stream: &[u8], part: &str, pair: &mut Vec<u8>) -> Option<Value> {
    let source = Some(pictures_of(stream)).filter(|pictures| !pictures.is_empty())?;
    let rate = 8.0 * stream.len() as f64 / source.iter().map(|shown| shown.seconds).sum::<f64>();
    let whole = Scheme::default();
    match part {
        "gears" => spread(&source, rate, whole, false),
        "one-base" => spread(&source, rate, whole, true),
        "one-loop" => spread(&source, rate, Scheme { has_loops: false, ..whole }, true),
        "one-loop-plain-cut" => spread(&source, rate, Scheme { has_loops: false, cuts_evenly: false }, true),
        "plain-cut" => spread(&source, rate, Scheme { cuts_evenly: false, ..whole }, true),
        "alone" => alone(&source, rate),
        "switch" => switch(&source, rate, pair),
        "descriptions" => descriptions(stream, &source, 0.35 * rate, None),
        "descriptions-over-a-slow-base" => descriptions(stream, &source, 0.35 * rate, Some(0.1 * rate)),
        "far-end" => Some(far_end(stream, &source, 0.7 * rate, Weather::random(0.08))),
        _ => None,
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, clip, part, pair_path @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give a clip and a part".into());
    };
    let mut pair = Vec::new();
    let figures = compare(&std::fs::read(clip)?, part, &mut pair).ok_or("it cannot be measured")?;
    pair_path.iter().try_for_each(|path| std::fs::write(path, &pair))?;
    println!("{figures}");
    Ok(())
}
