<?xml version="1.0"?>
<!-- YARN insists on this file. The tests set their queues in code. -->
<configuration/>
