<!-- A quadruped of 14 kg, the size of a small dog. Only its feet touch the ground. -->
<mujoco model="quadruped">
  <compiler angle="radian"/>
  <default>
    <joint axis="0 1 0" armature="0.01" damping="2" actuatorfrcrange="-30 30"/>
    <geom type="capsule" contype="0" conaffinity="0"/>
    <default class="hip"><joint axis="1 0 0" range="-0.8 0.8"/><geom type="sphere" size="0.045" mass="0.7"/></default>
    <default class="thigh"><joint range="-1.5 3"/><geom size="0.025" fromto="0 0 0 0 0 -0.21" mass="1"/></default>
    <default class="shank"><joint range="-2.7 -0.8"/><geom size="0.012" fromto="0 0 0 0 0 -0.21" mass="0.2"/></default>
    <default class="foot"><geom type="sphere" size="0.022" pos="0 0 -0.21" mass="0.05" contype="1"/></default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1" conaffinity="1"/>
    <body name="trunk" pos="0 0 0.45">
      <freejoint name="base"/><geom type="box" size="0.19 0.05 0.055" mass="6.2"/>
      <body name="front_left_hip" pos="0.19 0.05 0">
        <joint name="front_left_hip" class="hip"/><geom class="hip"/>
        <body name="front_left_thigh" pos="0 0.09 0">
          <joint name="front_left_thigh" class="thigh"/><geom class="thigh"/>
          <body name="front_left_shank" pos="0 0 -0.21">
            <joint name="front_left_knee" class="shank"/><geom class="shank"/><geom name="front_left_foot" class="foot"/>
          </body>
        </body>
      </body>
      <body name="front_right_hip" pos="0.19 -0.05 0">
        <joint name="front_right_hip" class="hip"/><geom class="hip"/>
        <body name="front_right_thigh" pos="0 -0.09 0">
          <joint name="front_right_thigh" class="thigh"/><geom class="thigh"/>
          <body name="front_right_shank" pos="0 0 -0.21">
            <joint name="front_right_knee" class="shank"/><geom class="shank"/><geom name="front_right_foot" class="foot"/>
          </body>
        </body>
      </body>
      <body name="hind_left_hip" pos="-0.19 0.05 0">
        <joint name="hind_left_hip" class="hip"/><geom class="hip"/>
        <body name="hind_left_thigh" pos="0 0.09 0">
          <joint name="hind_left_thigh" class="thigh"/><geom class="thigh"/>
          <body name="hind_left_shank" pos="0 0 -0.21">
            <joint name="hind_left_knee" class="shank"/><geom class="shank"/><geom name="hind_left_foot" class="foot"/>
          </body>
        </body>
      </body>
      <body name="hind_right_hip" pos="-0.19 -0.05 0">
        <joint name="hind_right_hip" class="hip"/><geom class="hip"/>
        <body name="hind_right_thigh" pos="0 -0.09 0">
          <joint name="hind_right_thigh" class="thigh"/><geom class="thigh"/>
          <body name="hind_right_shank" pos="0 0 -0.21">
            <joint name="hind_right_knee" class="shank"/><geom class="shank"/><geom name="hind_right_foot" class="foot"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <keyframe>
    <key name="standing" qpos="0 0 0.315  1 0 0 0  0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6"/>
  </keyframe>
</mujoco>
