@rem Stands in on Windows for the "exec" in package.json, without which sh keeps signals from reaching Node.
@%*
