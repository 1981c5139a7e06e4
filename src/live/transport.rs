//! The socket to the bus.
//!
//! zbus's own closes the connection on any header that it cannot parse. A bus passes on some that
//! it cannot, such as those with a field unknown to it, so any user could end the service. This one
//! drops such a message and goes on.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::{self, MaybeUninit};
use std::net::Shutdown;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::sync::Arc;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use zbus::address::transport::{Transport, UnixSocket};
use zbus::connection::socket::{ReadHalf, Socket, Split, WriteHalf};
use zbus::export::async_trait::async_trait;
use zbus::{Address, Message};
use zruntime::{AsyncIo, Shared, SharedRuntime};

/// Room for as many descriptors as Linux passes at once.
const CONTROL_SIZE: usize = rustix::cmsg_space!(ScmRights(253));

/// Bytes at the start of a message that tell its length.
const PREAMBLE: usize = 16;

#[derive(Clone, Debug)]
pub struct Stream(Arc<AsyncIo<UnixStream, Shared>>);

impl Stream {
    pub fn to_system_bus(runtime: &SharedRuntime) -> zbus::Result<Self> {
        let address = match Address::system()?.transport() {
            Transport::Unix(unix) => match unix.path() {
                UnixSocket::File(path) => SocketAddr::from_pathname(path)?,
                UnixSocket::Abstract(name) => SocketAddr::from_abstract_name(name.as_bytes())?,
                _ => return Err(zbus::Error::Unsupported),
            },
            _ => return Err(zbus::Error::Unsupported),
        };
        let stream = UnixStream::connect_addr(&address)?;
        Ok(Self(Arc::new(AsyncIo::new(runtime, stream)?)))
    }

    /// Reads until `bytes` has `length` of them, and no further.
    async fn fill(
        &mut self,
        bytes: &mut Vec<u8>,
        descriptors: &mut Vec<OwnedFd>,
        length: usize,
    ) -> io::Result<()> {
        let mut filled = bytes.len();
        bytes.resize(length.max(filled), 0);
        while let Some(room @ [_, ..]) = bytes.get_mut(filled..) {
            let (read, attached) = ReadHalf::recvmsg(self, room).await?;
            if read == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            filled += read;
            descriptors.extend(attached);
        }
        Ok(())
    }
}

/// The length of the message at the start of `bytes`, whatever else its header says.
fn length_of(bytes: &[u8]) -> Option<usize> {
    const LONGEST: usize = 128 << 20;
    let decode = match bytes.first()? {
        b'l' => u32::from_le_bytes,
        b'B' => u32::from_be_bytes,
        _ => return None,
    };
    let number = |at: usize| {
        let number = decode(*bytes.get(at..)?.first_chunk()?) as usize;
        (number <= LONGEST).then_some(number)
    };
    Some(PREAMBLE + number(12)?.next_multiple_of(8) + number(4)?)
}

impl Socket for Stream {
    type ReadHalf = Self;
    type WriteHalf = Self;

    fn split(self) -> Split<Self, Self> {
        Split::new(self.clone(), self)
    }
}

#[async_trait]
impl ReadHalf for Stream {
    async fn receive_message(
        &mut self,
        _: u64,
        bytes: &mut Vec<u8>,
        descriptors: &mut Vec<OwnedFd>,
    ) -> zbus::Result<Message> {
        loop {
            self.fill(bytes, descriptors, PREAMBLE).await?;
            let length = length_of(bytes).ok_or(zbus::Error::InvalidReply)?;
            self.fill(bytes, descriptors, length).await?;
            let rest = bytes.split_off(length);
            // A bus sends descriptors with their own message, so none is left for the next.
            let mut attached = mem::take(descriptors);
            if let Ok(message) = Message::from_parts(mem::replace(bytes, rest), &mut attached) {
                return Ok(message);
            }
        }
    }

    async fn recvmsg(&mut self, buffer: &mut [u8]) -> io::Result<(usize, Vec<OwnedFd>)> {
        let receive = |stream: &UnixStream| {
            let mut room = [MaybeUninit::uninit(); CONTROL_SIZE];
            let mut control = RecvAncillaryBuffer::new(&mut room);
            let buffers = &mut [IoSliceMut::new(buffer)];
            let received = recvmsg(stream, buffers, &mut control, RecvFlags::CMSG_CLOEXEC)?;
            let mut descriptors = Vec::new();
            for message in control.drain() {
                if let RecvAncillaryMessage::ScmRights(rights) = message {
                    descriptors.extend(rights);
                }
            }
            Ok((received.bytes, descriptors))
        };
        self.0.read_with(receive).await
    }

    fn can_pass_unix_fd(&self) -> bool {
        true
    }
}

#[async_trait]
impl WriteHalf for Stream {
    async fn sendmsg(
        &mut self,
        buffer: &[u8],
        descriptors: &[BorrowedFd<'_>],
    ) -> io::Result<usize> {
        let send = |stream: &UnixStream| {
            let mut room = [MaybeUninit::uninit(); CONTROL_SIZE];
            let mut control = SendAncillaryBuffer::new(&mut room);
            if !descriptors.is_empty() {
                control.push(SendAncillaryMessage::ScmRights(descriptors));
            }
            let buffers = &[IoSlice::new(buffer)];
            Ok(sendmsg(stream, buffers, &mut control, SendFlags::NOSIGNAL)?)
        };
        self.0.write_with(send).await
    }

    async fn close(&mut self) -> io::Result<()> {
        self.0.get_ref().shutdown(Shutdown::Both)
    }

    fn can_pass_unix_fd(&self) -> bool {
        true
    }

    fn can_resume_writes(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_message_with_an_unknown_field_is_dropped_and_the_next_is_read() {
        let call = |method| Message::method_call("/", method).build(&"text").unwrap();
        let mut odd = call("Odd").data().to_vec();
        odd[PREAMBLE] = 99;
        assert!(Message::from_parts(odd.clone(), &mut Vec::new()).is_err());
        let (mut bus, ours) = UnixStream::pair().unwrap();
        bus.write_all(&[&odd, &call("Next").data()[..]].concat())
            .unwrap();
        drop(bus);
        zbus::block_on(async {
            let ours = AsyncIo::new(&SharedRuntime::current().unwrap(), ours).unwrap();
            let (mut stream, mut bytes, mut descriptors) = (Stream(ours.into()), vec![], vec![]);
            let next = stream
                .receive_message(1, &mut bytes, &mut descriptors)
                .await;
            assert_eq!(next.unwrap().header().member().unwrap(), "Next");
            let end = stream
                .receive_message(2, &mut bytes, &mut descriptors)
                .await;
            assert!(end.is_err());
        });
    }
}
