use super::*;
use crate::settings::TokenHash;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn account(own: &str, token: &str) -> Account {
    AccountRequest::read(name(own), b"{}").unwrap().into_account(TokenHash::of(token))
}

fn file(accounts: &[Account]) -> BTreeMap<Name, Arc<Account>> {
    accounts.iter().map(|account| (account.name.clone(), Arc::new(account.clone()))).collect()
}

/// Retains the last message of each name.
#[derive(Default)]
struct Broker(BTreeMap<Name, Record>);

impl Broker {
    /// The node hears all that is retained, and sends what it has. Returns how many that were.
    fn meet(&mut self, ledger: &mut Ledger) -> usize {
        self.0.values().for_each(|record| _ = ledger.hear(record.clone()));
        let notices = ledger.take_notices(usize::MAX, true);
        for notice in &notices {
            match notice {
                Notice::Publish(record) => self.0.insert(record.name.clone(), record.clone()),
                Notice::Erase(name) => self.0.remove(name),
            };
        }
        notices.len()
    }
}

fn set(ledger: &mut Ledger, own: &str, account: Option<Account>, now_micros: u64) {
    ledger.enter(ledger.draft(&name(own), account, now_micros));
}

fn restarted(ledger: &Ledger) -> Ledger {
    let mut ledger = Ledger::restore(serde_json::from_str(&serde_json::to_string(&ledger.saved()).unwrap()).unwrap());
    ledger.doubt_broker();
    ledger
}

#[test]
fn a_node_that_was_away_cannot_bring_back_a_deleted_account_though_the_broker_forgot_and_a_clock_is_behind() {
    let [mut first, mut second, mut away] = <[Ledger; 3]>::default();
    let mut broker = Broker::default();
    set(&mut first, "anna", Some(account("anna", "a")), 1000);
    [&mut first, &mut second, &mut away].into_iter().for_each(|node| _ = broker.meet(node));
    assert_eq!(away.accounts(), [&account("anna", "a")]);
    set(&mut second, "anna", None, 500);
    broker.meet(&mut second);

    let mut broker = Broker::default();
    let [mut away, mut second] = [restarted(&away), restarted(&second)];
    assert_eq!([broker.meet(&mut away), broker.meet(&mut second), broker.meet(&mut away)], [1, 1, 0]);
    assert!(away.accounts().is_empty() && second.accounts().is_empty() && restarted(&away).has_had_accounts);
}

#[test]
fn an_account_of_two_files_lasts_until_both_drop_it_and_they_do_not_quarrel() {
    let mut nodes = <[Ledger; 2]>::default();
    let mut broker = Broker::default();
    let mut settle = |files: [&[Account]; 2]| {
        let mut sent = 0;
        for _ in 0..4 {
            sent = 0;
            for ((ledger, own), node) in nodes.iter_mut().zip(files).zip(["a", "b"]) {
                ledger.share_written(file(own), Some(&name(node)), 1);
                sent += broker.meet(ledger);
            }
        }
        assert_eq!(sent, 0);
        broker.0[&name("anna")].account.clone()
    };
    let [one, other] = [[account("anna", "1")], [account("anna", "2")]];
    assert!(settle([&one, &other]).is_some());
    assert_eq!(settle([&one, &[]]), Some(account("anna", "1")));
    assert_eq!(settle([&[], &[]]), None);
}

#[test]
fn a_node_that_lost_its_state_still_withdraws_what_its_file_no_longer_has() {
    let mut broker = Broker::default();
    let mut earlier = Ledger::default();
    earlier.share_written(file(&[account("anna", "1")]), Some(&name("a")), 1);
    broker.meet(&mut earlier);
    let mut fresh = Ledger::default();
    broker.meet(&mut fresh);
    fresh.share_written(file(&[]), Some(&name("a")), 2);
    broker.meet(&mut fresh);
    assert_eq!(broker.0[&name("anna")].account, None);
}

#[test]
fn a_node_that_leaves_its_fleet_keeps_only_its_own_accounts() {
    let mut ledger = Ledger::default();
    ledger.set_fleet(Some(&name("f")));
    set(&mut ledger, "own", Some(account("own", "1")), 1);
    ledger.hear(ledger.draft(&name("theirs"), Some(account("theirs", "2")), 2));
    ledger.set_fleet(None);
    assert_eq!(ledger.accounts(), [&account("own", "1")]);
}
