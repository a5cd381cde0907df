"""Byte streams that several controllers share: serial lines, terminal servers and Modbus gateways."""
