//! `ratewire health`: `/healthz` for an image that has no HTTP client.

use crate::control_socket::client::Socket;
use crate::control_socket::protocol::Request;
use crate::failure::Failure;

pub fn run(socket: &Socket) -> Result<(), Failure> {
    socket.ask::<()>(&Request::Health)?;
    crate::table::print("ok\n")
}
