"""NTCIP 1202 and 1201 objects, carried by SNMP."""
