"""The only package that talks to Rust."""
