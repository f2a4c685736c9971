"""What all formats share: safe writing, ownership, versions, text, tables and archives."""
