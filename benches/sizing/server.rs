//! A loopback TCP server that works on only so many requests at once, and its blocking client.

use std::cell::OnceCell;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;
use tokio::runtime::{self, Runtime};
use tokio::sync::Semaphore;

pub struct Server {
    address: SocketAddr,
    _runtime: Runtime,
}

impl Server {
    /// A request is one byte. It waits its turn for a slot, and holds that for `service`.
    pub fn start(slots: usize, service: Duration) -> Self {
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(async {
            let socket = TcpSocket::new_v4().unwrap();
            socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
            // Hundreds of threads may connect at once.
            socket.listen(1024).unwrap()
        });
        let (address, slots) = (listener.local_addr().unwrap(), Arc::new(Semaphore::new(slots)));
        runtime.spawn(async move {
            loop {
                let (mut stream, _) = listener.accept().await.unwrap();
                let slots = slots.clone();
                tokio::spawn(async move {
                    while let Ok(request) = stream.read_u8().await {
                        let _slot = slots.acquire().await.unwrap();
                        tokio::time::sleep(service).await;
                        stream.write_u8(request).await.unwrap();
                    }
                });
            }
        });
        Self { address, _runtime: runtime }
    }

    /// Makes one request on this thread's connection, so a thread can call only one server.
    pub fn call(&self) {
        thread_local!(static CONNECTION: OnceCell<TcpStream> = const { OnceCell::new() });
        CONNECTION.with(|cell| {
            let mut stream = cell.get_or_init(|| TcpStream::connect(self.address).unwrap());
            stream.write_all(&[1]).unwrap();
            stream.read_exact(&mut [0]).unwrap();
        });
    }
}
