"""The WMS's entrance over HTTP, and the webhook. They share the engine, its ids and its events with MQTT."""
