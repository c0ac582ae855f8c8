//! As much of HTTP/1.1 as a read-only server needs.

use crate::server::Client;
use std::fmt::Display;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

/// Room for the cookies that a browser keeps for other programs on the same host.
const MAX_REQUEST_BYTES: usize = 32 << 10;
const MAX_HEADERS: usize = 100;

pub struct Request {
    pub method: String,
    /// Without the query.
    pub path: String,
}

impl Request {
    pub fn read(client: &mut Client) -> Result<Self, Response> {
        let mut bytes = vec![0; MAX_REQUEST_BYTES];
        let mut length = 0;
        while length < bytes.len() {
            length += match client.read(&mut bytes[length..]) {
                Ok(0) => return Err(Response::text("400 Bad Request", "the request is cut off")),
                Ok(count) => count,
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return Err(Response::text("408 Request Timeout", error));
                }
                Err(error) => return Err(Response::text("503 Service Unavailable", error)),
            };
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut request = httparse::Request::new(&mut headers);
            match request.parse(&bytes[..length]) {
                Ok(httparse::Status::Partial) => {}
                Ok(httparse::Status::Complete(_)) => {
                    let path = request.path.and_then(|target| target.split('?').next());
                    return Ok(Self {
                        method: request.method.unwrap_or_default().into(),
                        path: path.unwrap_or_default().into(),
                    });
                }
                Err(httparse::Error::TooManyHeaders) => break,
                Err(error) => {
                    return Err(Response::text("400 Bad Request", format!("not HTTP: {error}")));
                }
            }
        }
        Err(Response::text(
            "431 Request Header Fields Too Large",
            format!("a request is at most {} KiB in {MAX_HEADERS} headers", bytes.len() >> 10),
        ))
    }
}

#[derive(Clone)]
pub struct Response {
    status: &'static str,
    media_type: &'static str,
    body: Arc<str>,
}

impl Response {
    pub fn ok(media_type: &'static str, body: Arc<str>) -> Self {
        Self { status: "200 OK", media_type, body }
    }

    pub fn text(status: &'static str, line: impl Display) -> Self {
        Self { status, media_type: "text/plain", body: format!("{line}\n").into() }
    }

    pub fn send(&self, client: &mut Client, with_body: bool) -> io::Result<()> {
        let head = format!(
            "HTTP/1.1 {}\r\n\
             Content-Type: {}; charset=utf-8\r\n\
             Content-Length: {}\r\n\
             Allow: GET, HEAD\r\n\
             Cache-Control: no-store\r\n\
             Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'\r\n\
             X-Content-Type-Options: nosniff\r\n\
             Connection: close\r\n\r\n",
            self.status,
            self.media_type,
            self.body.len()
        );
        client.send(head.as_bytes())?;
        if with_body {
            client.write_all(self.body.as_bytes())?;
        }
        Ok(())
    }
}
