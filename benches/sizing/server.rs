//! A loopback TCP server that suffers from too many requests at once, and its blocking client.

use std::cell::OnceCell;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;
use tokio::runtime::{self, Runtime};
use tokio::sync::Semaphore;

/// How many requests a server is made for, and what it does with more.
#[derive(Clone, Copy)]
pub enum Capacity {
    /// They wait their turn.
    Queues(usize),
    /// It takes them all, and each takes longer by the square of the excess.
    Collapses(usize),
}

pub struct Server {
    pub address: SocketAddr,
    _runtime: Runtime,
}

impl Server {
    /// A request is one byte, and within the capacity it takes `service`.
    pub fn start(capacity: Capacity, service: Duration) -> Self {
        let (slots, knee) = match capacity {
            Capacity::Queues(slots) => (slots, slots),
            Capacity::Collapses(knee) => (Semaphore::MAX_PERMITS, knee),
        };
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(async {
            let socket = TcpSocket::new_v4().unwrap();
            socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
            // Hundreds of threads may connect at once.
            socket.listen(1024).unwrap()
        });
        let (address, slots) = (listener.local_addr().unwrap(), Arc::new(Semaphore::new(slots)));
        let at_work = Arc::new(AtomicUsize::new(0));
        runtime.spawn(async move {
            loop {
                let (mut stream, _) = listener.accept().await.unwrap();
                let (slots, at_work) = (slots.clone(), at_work.clone());
                tokio::spawn(async move {
                    while let Ok(request) = stream.read_u8().await {
                        let _slot = slots.acquire().await.unwrap();
                        let load = (at_work.fetch_add(1, Relaxed) + 1) as f64 / knee as f64;
                        tokio::time::sleep(service.mul_f64(load.max(1.0).powi(2))).await;
                        at_work.fetch_sub(1, Relaxed);
                        stream.write_u8(request).await.unwrap();
                    }
                });
            }
        });
        Self { address, _runtime: runtime }
    }
}

/// Makes one request on this thread's connection, so a thread can call only one server.
pub fn call(server: SocketAddr) {
    thread_local!(static CONNECTION: OnceCell<TcpStream> = const { OnceCell::new() });
    CONNECTION.with(|cell| {
        let mut stream = cell.get_or_init(|| TcpStream::connect(server).unwrap());
        stream.write_all(&[1]).unwrap();
        stream.read_exact(&mut [0]).unwrap();
    });
}
