//! The registry that Prometheus scrapes. Each part of the node adds its own series to it.

use prometheus::core::Collector;
use prometheus::process_collector::ProcessCollector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result, TextEncoder,
};

pub struct Metrics(Registry);

/// `name` is without the prefix `avtd_`.
pub fn named(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("avtd")
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let metrics = Self(Registry::new());
        let build = metrics.gauges("build_info", "The version, and the kernels in use.", &["version", "simd"])?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION"), codecs::dsp::Tier::chosen().name()]).set(1);
        metrics.0.register(Box::new(ProcessCollector::for_self()))?;
        Ok(metrics)
    }

    pub fn add<T: Collector + Clone + 'static>(&self, metric: T) -> Result<T> {
        self.0.register(Box::new(metric.clone()))?;
        Ok(metric)
    }

    pub fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.add(IntCounter::with_opts(named(name, help))?)
    }

    pub fn counters(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.add(IntCounterVec::new(named(name, help), labels)?)
    }

    pub fn gauge(&self, name: &str, help: &str) -> Result<IntGauge> {
        self.add(IntGauge::with_opts(named(name, help))?)
    }

    pub fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntGaugeVec> {
        self.add(IntGaugeVec::new(named(name, help), labels)?)
    }

    pub fn histogram(&self, name: &str, help: &str, buckets: &[f64]) -> Result<Histogram> {
        self.add(Histogram::with_opts(HistogramOpts::from(named(name, help)).buckets(buckets.into()))?)
    }

    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.0.gather()).unwrap_or_default()
    }
}
