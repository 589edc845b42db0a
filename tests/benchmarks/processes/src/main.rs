//! `partywall-measure PROGRAM [PART...]`: measures that `partywall` program. `docs/performance.md` has the method.

#![expect(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark that cannot be set up should stop")]

mod cluster;
mod delays;
mod load;
mod peers;
mod scale;
mod throughput;
mod workload;

use self::cluster::Cluster;

const PARTS: [&str; 8] = ["decision", "sidecar", "pdp", "streams", "identities", "soak", "crowd", "scale"];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let mut arguments = std::env::args().skip(1);
    let (program, parts) = (arguments.next().unwrap(), arguments.collect::<Vec<_>>());
    assert!(parts.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {PARTS:?}");
    let is_asked = |part: &str| parts.is_empty() || parts.iter().any(|asked| asked == part);
    partywall_health::allow_many_files().unwrap();

    let mut cluster = Cluster::start(program).await;
    cluster.grow_to(10).await;
    let few = if is_asked("scale") { Some(delays::edits(&cluster).await) } else { None };
    cluster.grow_to(100).await;
    for part in PARTS.into_iter().filter(|part| is_asked(part)) {
        match part {
            "sidecar" => throughput::sidecars(&cluster).await,
            "pdp" => throughput::decision_services(&cluster).await,
            "streams" => delays::streams(&cluster).await,
            "identities" => delays::identities(&cluster).await,
            "soak" => scale::soak(&cluster).await,
            "crowd" => scale::crowd(&mut cluster).await,
            "scale" => scale::tenants(&mut cluster, few.unwrap()).await,
            _ => {}
        }
    }
}

/// One ratio, with what it is made of.
fn report(what: &str, [over, under]: [f64; 2], unit: &str) {
    println!("{what:68} {:8.2}   ({over:.1} and {under:.1} {unit})", over / under);
}

/// `share` is 0.5 for the median.
fn percentile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() as f64 * share).ceil() as usize).max(1) - 1]
}
