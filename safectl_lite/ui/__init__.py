"""The local web page. It holds no control logic: every answer comes from `jobs`."""
