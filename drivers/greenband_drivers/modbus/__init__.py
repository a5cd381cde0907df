"""The same points as NTCIP has, held in Modbus registers at places that a register map gives."""
