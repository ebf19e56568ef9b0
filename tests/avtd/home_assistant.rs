//! What Home Assistant is told.

use crate::broker::{Broker, Gate, Listener};
use crate::daemon::{Daemon, channel, small_clip};
use crate::machine::{eventually, free_port};
use serde_json::Value;
use std::collections::BTreeMap;

/// By name, those whose descriptions have not been taken back.
fn entities(listener: &Listener) -> BTreeMap<String, Value> {
    let described = listener.all().into_iter().filter(|heard| heard.topic.ends_with("/config"));
    let latest: BTreeMap<_, _> = described.map(|heard| (heard.topic.clone(), heard.json())).collect();
    for topic in latest.keys() {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-/".contains(&byte);
        assert!(topic.starts_with("homeassistant/") && topic.split('/').count() == 5 && topic.bytes().all(is_plain));
    }
    latest.into_values().filter_map(|entity| Some((entity["name"].as_str()?.into(), entity))).collect()
}

/// The value in the entity's state that its template names.
fn value(listener: &Listener, name: &str) -> Option<Value> {
    let entity = entities(listener).remove(name)?;
    let path = entity["value_template"].as_str()?.split(' ').find_map(|word| word.strip_prefix("value_json"))?;
    listener.last(entity["state_topic"].as_str()?)?.json().pointer(&path.replace('.', "/")).cloned()
}

#[test]
fn a_node_is_a_device_with_its_channels_health_its_viewers_and_overload() {
    let broker = Broker::start();
    let listener = broker.listen();
    let _unasked = Daemon::looping(&format!("{}fleet = 'f'\nfleet_secret = 'hush'", broker.setting()));
    let node = format!("{}home_assistant = true\nnode_name = 'hall/#1'\n", broker.setting());
    let tv = channel("tv", "file://clip.ts") + "title = '{{ 1 }}'\n";
    let dead = channel("dead", &format!("udp://127.0.0.1:{}", free_port()));
    let start = |settings: String| Daemon::with(&settings, &small_clip(2.0, ""), |_| {});
    let daemon = start(format!("{node}{tv}{dead}"));
    let _viewer = daemon.watch("/stream/tv");
    let expected: [(_, Value); 5] = [
        ("Viewers", 1.into()),
        ("Overload", false.into()),
        ("{{ 1 }} health", "live".into()),
        ("{{ 1 }} viewers", 1.into()),
        ("dead health", "silent".into()),
    ];
    for (name, expected) in expected {
        eventually(name, || value(&listener, name).as_ref() == Some(&expected));
    }
    assert_eq!(entities(&listener).len(), 7);
    let availability = entities(&listener)["Load"]["availability_topic"].as_str().unwrap().to_owned();
    assert_eq!(listener.last(&availability).unwrap().payload, "online");
    let descriptions = || listener.all().iter().filter(|heard| heard.topic.ends_with("/load/config")).count();
    broker.publish("homeassistant/status", "online");
    eventually("a Home Assistant that starts is told again", || descriptions() == 2);
    broker.retain(&availability, "offline");
    eventually("a late will is put right", || {
        listener.all().iter().filter(|heard| heard.topic == availability).count() == 4
    });
    assert_eq!(listener.last(&availability).unwrap().payload, "online");
    drop(daemon);
    eventually("the will is published", || listener.last(&availability).unwrap().payload == "offline");

    let daemon = start(format!("{node}{tv}"));
    eventually("a channel that is gone loses its entities", || entities(&listener).len() == 5);
    daemon.reload(&format!("{}{tv}", broker.setting()));
    eventually("a node that is switched off does", || entities(&listener).is_empty());
    eventually("it leaves nothing retained", || {
        ["/state", "/availability"].iter().all(|topic| listener.last(topic).unwrap().payload == "(null)")
    });
}

#[test]
fn a_node_that_may_not_read_its_own_topics_stays_online_and_outlasts_a_late_will() {
    let broker = Broker::start();
    let (listener, gate) = (broker.listen(), Gate::before(&broker, &["avtd/node/"]));
    broker.retain("homeassistant/status", "online");
    let daemon = Daemon::looping(&format!("{}home_assistant = true\nnode_name = 'a'", gate.setting()));
    let availability = "avtd/node/a/availability";
    let count = |topic: &str, payload: &str| {
        listener.all().iter().filter(|heard| heard.topic.ends_with(topic) && heard.payload.contains(payload)).count()
    };
    eventually("the refusal is told", || daemon.log().contains(availability) && count(availability, "online") > 0);
    broker.retain(availability, "offline");
    eventually("the will is heard", || count(availability, "offline") == 1);
    eventually("it is put right", || listener.last(availability).unwrap().payload == "online");
    assert_eq!(daemon.metric("avtd_bus_refused_subscriptions"), 1.0);
    assert_eq!([daemon.log().matches("refuses").count(), count(availability, "offline")], [1, 1]);
    assert_eq!(count("/load/config", "Load"), 1, "a retained birth is no start");
}
