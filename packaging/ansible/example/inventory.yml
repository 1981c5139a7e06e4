---
canary:
  hosts:
    desk1.example.org:
desktops:
  hosts:
    desk[1:9].example.org:
