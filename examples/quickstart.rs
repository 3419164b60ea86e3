use std::time::Duration;

use millpond::Builder;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Up to 4 threads, and up to 64 jobs waiting for one.
    let pool = Builder::elastic(4).name("work").queue_capacity(64).build()?;

    // `submit` hands the job over now, and is refused at once if the pool is full.
    let answer = pool.submit(|| slow_square(12));

    // `run` waits for room instead, and cancels the job if you drop the future.
    let other = pool.run(|| slow_square(5)).await?;
    println!("12² + 5² = {}", answer.await? + other);

    // Leaving `main` does not wait for jobs, so wait for them here.
    pool.shutdown();
    pool.await_termination().await;
    println!("{} jobs completed", pool.stats().completed);
    Ok(())
}

fn slow_square(n: u64) -> u64 {
    std::thread::sleep(Duration::from_millis(100)); // Blocks a pool thread, not the runtime.
    n * n
}
