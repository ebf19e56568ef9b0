//! The console, in a real browser, and the routes that it reads.

mod demo;
mod lists;
mod node;
mod scene;
mod service;
mod truth;

use crate::daemon::Daemon;

#[test]
fn the_apis_description_has_every_route_and_only_those() {
    let daemon = Daemon::looping("");
    let api = daemon.get("/api/v1/openapi.json").json();
    let paths = api["paths"].as_object().unwrap();
    assert!(
        ["/", "/stream/{channel}", "/api/v1/viewers/{key}/focus", "/metrics", "/udp/{group}", "/lineup.json"]
            .iter()
            .all(|path| paths.contains_key(*path))
    );
    for (path, item) in paths {
        for method in ["get", "post", "delete", "put"] {
            let answer = daemon.ask(&method.to_uppercase(), &path.replace(['{', '}'], ""), "");
            assert!(
                (answer.status == 405) == item[method].is_null() && !answer.text().contains("no such route"),
                "{method} {path}"
            );
        }
    }
    for reference in api.to_string().split("#/components/schemas/").skip(1) {
        assert!(api["components"]["schemas"][reference.split('"').next().unwrap()].is_object(), "{}", &reference[..20]);
    }
}
