<?xml version="1.0"?>
<!-- Merge these into the ResourceManager's yarn-site.xml. docs/yarn.md describes every setting. -->
<configuration>
  <property>
    <name>yarn.resourcemanager.scheduler.class</name>
    <value>io.tausched.yarn.TauschedScheduler</value>
  </property>

  <!-- One daemon or several, with commas. Leave it empty, and scheduling is native. -->
  <property>
    <name>yarn.tausched.addresses</name>
    <value>127.0.0.1:7470</value>
  </property>

  <!-- Native scheduling takes over when the daemon has been silent for this long. -->
  <property>
    <name>yarn.tausched.lease-ms</name>
    <value>15000</value>
  </property>

  <property>
    <name>yarn.tausched.preemption</name>
    <value>false</value>
  </property>

  <!-- Where capacity-scheduler.xml sets the next two, as the stock file does the calculator, it wins: change them there. -->
  <property>
    <name>yarn.scheduler.capacity.schedule-asynchronously.enable</name>
    <value>false</value>
  </property>
  <property>
    <name>yarn.scheduler.capacity.resource-calculator</name>
    <value>org.apache.hadoop.yarn.util.resource.DominantResourceCalculator</value>
  </property>
</configuration>
