//! The layered link's parsers.

use codecs::Effort;
use transport::layered::simulation::{datagrams, receive};
use transport::layered::{Demand, Options, Receiver, Sender};
use transrate::layered::{Restorer, Work};

/// A capture, through a far end and a transit node. Its datagrams are also taken for reports.
pub fn link(capture: &[u8]) {
    let mut sender = Sender::new(Options { repeat: true, ..Options::capped(1e6) }, &mut fastrand::Rng::with_seed(1));
    let mut restorer = Restorer::default();
    let mut now = 0.0;
    for picture in receive(capture, &mut Receiver::new(1, 0.2)) {
        now += 0.04;
        restorer.push(&picture, Work::Code(Effort::Fast), &mut Vec::new());
        sender.set_source_rate(now, 1e6);
        sender.push(now, &picture, &Demand::plain(1e6));
        sender.poll(now, |_, _, _| {});
    }
    datagrams(capture).for_each(|(_, datagram)| _ = sender.report(now, 0, datagram));
}
