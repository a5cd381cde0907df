"""What a new site is made from: a spreadsheet of addresses, or a Synchro file for each time of day."""
