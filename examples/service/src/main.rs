//! Start-up, signals and shutdown.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use axum::http::header;
use axum::routing::get;
use axum::{Json, Router, middleware};
use clap::Parser;
use metrics_exporter_prometheus::PrometheusBuilder;
use service::{Pools, Settings, observe};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

/// How long open connections, and then the pools, have to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(10);

/// An account service that hashes passwords on one pool and queries SQLite on another.
#[derive(Parser)]
struct Args {
    /// The address to serve on
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
    /// The SQLite file, created if it is missing
    #[arg(long, default_value = "users.db")]
    database: PathBuf,
    /// A TOML file of changes to the pools' limits, read again on SIGHUP
    #[arg(long)]
    config: Option<PathBuf>,
    /// How long a request may take
    #[arg(long, default_value = "2s", value_parser = humantime::parse_duration)]
    timeout: Duration,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    tracing_subscriber::fmt().with_writer(io::stderr).init();

    // A pool reports to the recorder that is installed when it is built.
    let metrics = install_metrics()?;
    let pools = Pools::open(&args.database)?;
    if let Some(config) = &args.config {
        configure(&pools, config)?;
    }
    let app = service::router(pools.clone(), args.timeout).merge(metrics).merge(debug(&pools));
    let app = service::with_json_fallbacks(app).layer(middleware::from_fn(observe::responses));

    let mut hangup = signal(SignalKind::hangup())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;

    let listener = TcpListener::bind(args.listen)
        .await
        .with_context(|| format!("cannot listen on {}", args.listen))?;
    println!("listening on http://{}", listener.local_addr()?);
    let (stop, stopped) = oneshot::channel::<()>();
    let server = axum::serve(listener, app).with_graceful_shutdown(async { _ = stopped.await });
    let server = tokio::spawn(server.into_future());

    loop {
        tokio::select! {
            _ = hangup.recv() => match reload(args.config.as_deref(), &pools) {
                Ok(()) => tracing::info!("applied new settings"),
                Err(error) => tracing::error!("kept the old settings: {error:#}"),
            },
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
        }
    }

    // Requests first, pools second: a sign-up that is being hashed has yet to submit its write.
    tracing::info!("draining");
    drop(stop);
    match tokio::time::timeout(DRAIN, server).await {
        Ok(served) => served??,
        Err(_) => tracing::warn!("gave up on connections that were still open after {DRAIN:?}"),
    }
    pools.shut_down(DRAIN).await
}

fn reload(config: Option<&Path>, pools: &Pools) -> anyhow::Result<()> {
    configure(pools, config.context("no --config file was given")?)
}

fn configure(pools: &Pools, config: &Path) -> anyhow::Result<()> {
    Settings::load(config)
        .and_then(|settings| pools.apply(&settings))
        .with_context(|| format!("cannot use {}", config.display()))
}

/// The route that describes the pools. It takes no thread of theirs, so it answers when they hang.
fn debug(pools: &Pools) -> Router {
    let pools = pools.clone();
    Router::new().route("/debug/pools", get(async move || Json(pools.describe())))
}

/// Installs the Prometheus recorder, and returns the route that serves it.
fn install_metrics() -> anyhow::Result<Router> {
    let recorder = PrometheusBuilder::new()
        .set_buckets(&[0.0001, 0.001, 0.01, 0.1, 1.0, 10.0])?
        .install_recorder()?;

    // Without upkeep, samples pile up for as long as nobody scrapes.
    let upkeep = recorder.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            upkeep.run_upkeep();
        }
    });

    let content_type = [(header::CONTENT_TYPE, "text/plain; version=0.0.4")];
    Ok(Router::new().route("/metrics", get(async move || (content_type, recorder.render()))))
}
