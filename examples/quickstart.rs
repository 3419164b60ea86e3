use std::time::Duration;

use millpond::spawn_blocking; // In place of `tokio::task::spawn_blocking`.

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let square = spawn_blocking(|| slow_square(12)).await?;
    println!("12² = {square}");

    // Nobody awaits this one, and leaving `main` waits for it all the same.
    drop(spawn_blocking(|| println!("5² = {}", slow_square(5))));
    Ok(())
}

fn slow_square(n: u64) -> u64 {
    std::thread::sleep(Duration::from_millis(100)); // Blocks a pool thread, not the runtime.
    n * n
}
